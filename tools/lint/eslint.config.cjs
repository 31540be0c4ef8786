const js = require("@eslint/js");

module.exports = [
  js.configs.recommended,
  {
    files: ["**/*.js"],
    languageOptions: { globals: { console: "readonly" } },
    rules: { eqeqeq: "error", "prefer-const": "error" },
  },
];

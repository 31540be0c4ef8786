// Options for `jco componentize --bundle`. Without bundling, a module cannot import a file.

export default {
  // The engine supplies WIT interfaces, whose names look like `example:calc/compute`.
  external: [/^(?!node:|jco:)[\w-]+:[\w-]+\//],
};

Checks:
  - bugprone-*
  - clang-analyzer-*
  - performance-*
  # The WIT fixes the signatures.
  - -bugprone-easily-swappable-parameters
  # Strings in the bindings have a length, and no terminator.
  - -bugprone-not-null-terminated-result
  # It asks for memcpy_s and the like, which wasi-libc lacks.
  - -clang-analyzer-security.insecureAPI.DeprecatedOrUnsafeBufferHandling
HeaderFilterRegex: .*
WarningsAsErrors: "*"

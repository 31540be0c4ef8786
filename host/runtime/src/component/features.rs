//! Validates a component, and names the features of WebAssembly that it needs and the host lacks.

use wasmparser::{Validator, WasmFeatures as Features};

use super::type_sizes;
use crate::model::Problem;

const THREADS: Features = Features::THREADS
    .union(Features::SHARED_EVERYTHING_THREADS)
    .union(Features::CM_THREADING);

const TURN_IT_OFF: &str = "build it with that proposal turned off, as compilers have it by default";

/// Each feature, its name, and how to do without it. wasmtime itself refuses the rarer ones.
const UNSUPPORTED: [(Features, &str, &str); 8] = [
    (
        Features::CM_ASYNC_STACKFUL,
        "async exports without a callback",
        "generate its bindings with callbacks, as wit-bindgen does by default",
    ),
    (
        Features::CM_MORE_ASYNC_BUILTINS,
        "the component model's further async built-ins",
        TURN_IT_OFF,
    ),
    (
        Features::CM_ERROR_CONTEXT,
        "`error-context`",
        "use a `string` or an error type of your own",
    ),
    (
        THREADS,
        "threads: atomics or shared memory",
        "build it for a target without threads, such as wasm32-wasip2, and without `-pthread`",
    ),
    (
        Features::LEGACY_EXCEPTIONS,
        "exceptions in their legacy encoding",
        "have the compiler emit the standard one, as clang does with \
         `-mllvm -wasm-use-legacy-eh=false`",
    ),
    (Features::STACK_SWITCHING, "stack switching", TURN_IT_OFF),
    (Features::WIDE_ARITHMETIC, "wide arithmetic", TURN_IT_OFF),
    (
        Features::CUSTOM_PAGE_SIZES,
        "custom page sizes",
        TURN_IT_OFF,
    ),
];

/// Why the bytes cannot be compiled. Finding out takes a small part of the time of compiling.
pub(crate) fn problems(bytes: &[u8]) -> Vec<Problem> {
    let validate_without = |features| {
        let mut validator = Validator::new_with_features(Features::all() - features);
        validator.validate_all(bytes)
    };
    let all_unsupported = UNSUPPORTED.iter().map(|(features, ..)| *features).collect();
    let error = match validate_without(all_unsupported) {
        Ok(types) if type_sizes::are_bounded(&types) => return Vec::new(),
        Ok(_) => {
            let message =
                "one of its types is too large for any memory, through a list of fixed length";
            return vec![Problem::new(message).with_help("use a plain `list`")];
        }
        Err(error) => error,
    };
    if let Err(error) = validate_without(Features::empty()) {
        return vec![invalid(error)];
    }
    let needed = UNSUPPORTED.into_iter();
    let needed = needed.filter(|(features, ..)| validate_without(*features).is_err());
    let problems = needed.map(|(_, name, help)| {
        Problem::new(format!("it uses {name}, which this host does not support")).with_help(help)
    });
    let problems: Vec<_> = problems.collect();
    match problems.is_empty() {
        // Either of two features would allow it.
        true => vec![invalid(error)],
        false => problems,
    }
}

pub(crate) fn invalid(cause: impl std::fmt::Display) -> Problem {
    Problem::new(format!(
        "this is not a component that can be run: {cause:#}"
    ))
    .with_help("build it again, for WASI 0.2 or 0.3")
}

//! A function's parameters and result.

use std::sync::LazyLock;

use super::model::{check_label, check_size};
use super::{Abi, Kind, Layout, Origin, Type};

/// The type of a function that can be called from another process. It leaves out `async`, since
/// the two sides of a call need not agree on that.
///
/// `Display` gives it in WIT syntax. It can be serialised, and is checked when it is read back.
#[derive(Clone, Debug)]
pub struct Signature {
    pub params: Vec<(String, Type)>,
    pub result: Option<Type>,
    digest: [u8; 32],
    error_type: ErrorType,
}

/// How a function can tell its caller that a call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorType {
    /// It returns `result<_, remote-error>`.
    Remote,
    /// It returns `result<_, string>`.
    Text,
    Other,
}

impl ErrorType {
    pub fn of(result: Option<&Type>) -> Self {
        match result.map(Type::kind) {
            Some(Kind::Result { err: Some(err), .. }) => match err.kind() {
                Kind::String => Self::Text,
                _ if REMOTE_ERROR.as_ref() == Ok(err) => Self::Remote,
                _ => Self::Other,
            },
            _ => Self::Other,
        }
    }
}

impl Signature {
    pub fn new(params: Vec<(String, Type)>, result: Option<Type>) -> Result<Self, String> {
        params.iter().try_for_each(|(name, _)| check_label(name))?;
        let layouts = params.iter().map(|(_, ty)| ty.layout());
        check_size("the parameters", Layout::in_sequence(layouts))?;
        let mut hasher = blake3::Hasher::new();
        hasher.update(&(params.len() as u64).to_le_bytes());
        for ty in params.iter().map(|(_, ty)| ty).chain(&result) {
            hasher.update(ty.digest());
        }
        let error_type = ErrorType::of(result.as_ref());
        Ok(Self {
            params,
            result,
            digest: hasher.finalize().into(),
            error_type,
        })
    }

    /// A hash of the structure, the same on every host. The names of fields, cases and resources
    /// count, and those of parameters do not.
    pub fn digest(&self) -> [u8; 32] {
        self.digest
    }

    pub fn param_types(&self) -> impl ExactSizeIterator<Item = &Type> + Clone {
        self.params.iter().map(|(_, ty)| ty)
    }

    /// The parameters as one tuple.
    pub fn params_layout(&self) -> Layout {
        Layout::in_sequence(self.param_types().map(Abi::layout))
    }

    /// Whether the first parameter is a `borrow<binder>`.
    pub fn takes_binder_first(&self) -> bool {
        let first = self.param_types().next().map(Type::kind);
        matches!(first, Some(Kind::Borrow(resource)) if resource.origin == Origin::Binder)
    }

    pub fn error_type(&self) -> ErrorType {
        self.error_type
    }

    /// The `T` of `result<T, remote-error>`, if that is the result.
    pub fn remote_ok(&self) -> Option<Option<&Type>> {
        self.result
            .as_ref()
            .filter(|_| self.error_type == ErrorType::Remote)?
            .case(0)
    }

    /// Whether a call or its result can hold a handle that is not a binder.
    pub fn has_resources(&self) -> bool {
        self.param_types()
            .chain(&self.result)
            .any(Type::has_resources)
    }

    /// Whether a call or its result can hold a stream or a future.
    pub fn has_streams(&self) -> bool {
        self.param_types()
            .chain(&self.result)
            .any(Type::has_streams)
    }
}

/// `remote-error` of `bindery:os/ipc`, which is recognised by its structure.
static REMOTE_ERROR: LazyLock<Result<Type, String>> = LazyLock::new(|| {
    let text = Type::new(Kind::String)?;
    let service_error = Type::new(Kind::Record(vec![
        ("code".to_owned(), Type::new(Kind::S32)?),
        ("message".to_owned(), text.clone()),
    ]))?;
    let cases = [
        ("dead-object", None),
        ("timed-out", None),
        ("deadlock", None),
        ("too-large", Some(&text)),
        ("unavailable", Some(&text)),
        ("wrong-interface", Some(&text)),
        ("denied", Some(&text)),
        ("failed", Some(&text)),
        ("service-specific", Some(&service_error)),
    ];
    Type::new(Kind::Variant(
        cases
            .map(|(name, ty)| (name.to_owned(), ty.cloned()))
            .into(),
    ))
});

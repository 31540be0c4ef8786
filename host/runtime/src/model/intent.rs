//! How the embedding program says which service it wants, and how it binds.

use bindery_manager::{self as manager, BindFlags, ComponentName};

use super::{Error, Result, quoted};

/// Names a service, or describes one for manifests' filters to match.
///
/// A string converts to one: `"com.example.calc/compute"` names a service, and
/// `"com.example.calc"` a package whose filters are searched.
///
/// ```
/// let editor = bindery::Intent::new().action("com.example.action.EDIT").mime_type("text/plain");
/// let compute = bindery::Intent::from("com.example.calc/compute").extra("precision", 2);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Intent(pub(crate) manager::Intent);

/// A value for [`Intent::extra`]: text, an integer, a float, a boolean, bytes or a list of texts.
#[derive(Clone, Debug)]
pub struct Extra(manager::Extra);

impl Intent {
    /// An intent that names nothing yet, as for [`Host::query`](crate::Host::query).
    pub fn new() -> Self {
        Self::default()
    }

    /// What the client wants done.
    pub fn action(mut self, action: impl Into<String>) -> Self {
        self.0.action = Some(action.into());
        self
    }

    /// Adds a category that the service must have.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.0.categories.push(category.into());
        self
    }

    /// A URI, whose scheme the service must know.
    pub fn data(mut self, uri: impl Into<String>) -> Self {
        self.0.data = Some(uri.into());
        self
    }

    /// The type of the data.
    pub fn mime_type(mut self, mime_type: impl Into<String>) -> Self {
        self.0.mime_type = Some(mime_type.into());
        self
    }

    /// Adds a value for the service. Extras do not tell one binding from another.
    pub fn extra(mut self, key: impl Into<String>, value: impl Into<Extra>) -> Self {
        self.0.extras.push((key.into(), value.into().0));
        self
    }
}

impl From<String> for Intent {
    fn from(target: String) -> Self {
        target.as_str().into()
    }
}

impl From<&String> for Intent {
    fn from(target: &String) -> Self {
        target.as_str().into()
    }
}

impl From<&str> for Intent {
    fn from(target: &str) -> Self {
        Self(match target.split_once('/') {
            Some((package, name)) => manager::Intent::to(ComponentName::new(package, name)),
            None => manager::Intent {
                package_name: Some(target.into()),
                ..Default::default()
            },
        })
    }
}

macro_rules! extra_from {
    ($($ty:ty => $case:ident),+) => {$(
        impl From<$ty> for Extra {
            fn from(value: $ty) -> Self {
                Self(manager::Extra::$case(value.into()))
            }
        }
    )+};
}

extra_from!(&str => Text, String => Text, i32 => Integer, i64 => Integer, f64 => Real,
    bool => Boolean, Vec<u8> => Bytes, Vec<String> => Texts);

/// How to bind. The default starts the service and keeps it running.
#[derive(Clone, Debug)]
pub struct BindOptions(pub(crate) manager::BindOptions);

impl Default for BindOptions {
    fn default() -> Self {
        Self(manager::BindOptions {
            flags: BindFlags::AUTO_CREATE,
            instance: None,
        })
    }
}

impl BindOptions {
    /// Starts nothing, and connects whenever someone else has the service running.
    pub fn passive(mut self) -> Self {
        self.0.flags.remove(BindFlags::AUTO_CREATE);
        self
    }

    /// Picks one of several instances of an isolated service, each with a process of its own.
    pub fn instance(mut self, name: impl Into<String>) -> Self {
        self.0.instance = Some(name.into());
        self
    }

    /// Adds one of the `bind-flags` of `bindery:os/manager`, such as `waive-priority`.
    pub fn flag(mut self, name: &str) -> Result<Self> {
        let Some(flag) = BindFlags::all()
            .iter()
            .find(|flag| flag.to_string() == name)
        else {
            let known = BindFlags::all().to_string().replace(',', ", ");
            return Err(Error::Invalid(format!(
                "{} is not a bind flag; there are {known}",
                quoted(name)
            )));
        };
        self.0.flags.insert(flag);
        Ok(self)
    }
}

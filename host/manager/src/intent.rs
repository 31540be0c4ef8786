//! How a client says which service it wants.

use std::collections::BTreeSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// A service or an activity. It prints as `PACKAGE/NAME`.
#[derive(
    Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct ComponentName {
    /// The package that declares it.
    pub package_name: Arc<str>,
    /// Its name in the manifest.
    pub name: Arc<str>,
}

impl ComponentName {
    /// The entry `name` of a package.
    pub fn new(package_name: impl Into<Arc<str>>, name: impl Into<Arc<str>>) -> Self {
        Self {
            package_name: package_name.into(),
            name: name.into(),
        }
    }
}

impl fmt::Display for ComponentName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The name may come from a guest, so control characters are escaped.
        write!(
            f,
            "{}/{}",
            self.package_name.escape_debug(),
            self.name.escape_debug()
        )
    }
}

/// Names a service, or a package whose filters are searched. It mirrors `intent` in `bindery:os`.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Intent {
    /// The service itself. With it, filters are not consulted.
    pub component: Option<ComponentName>,
    /// The package to search.
    pub package_name: Option<String>,
    /// What the client wants done.
    pub action: Option<String>,
    /// A URI, whose scheme is matched.
    pub data: Option<String>,
    /// The type of the data.
    pub mime_type: Option<String>,
    /// Treated as a set, so order and duplicates are ignored.
    pub categories: Vec<String>,
    /// Values for the service. Intents that differ only in these share a binding.
    pub extras: Vec<(String, Extra)>,
    /// Another user's copy of the service.
    pub user: Option<u32>,
}

/// A value in an intent's extras.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Extra {
    /// A string.
    Text(String),
    /// A whole number.
    Integer(i64),
    /// A floating-point number.
    Real(f64),
    /// True or false.
    Boolean(bool),
    /// Raw bytes.
    Bytes(Vec<u8>),
    /// A list of strings.
    Texts(Vec<String>),
}

impl Intent {
    /// An intent that names one service and nothing else.
    pub fn to(component: ComponentName) -> Self {
        Self {
            component: Some(component),
            ..Self::default()
        }
    }

    /// The bytes counted against `limits.intent`. List items cost something even when empty.
    pub fn size(&self) -> usize {
        const ITEM: usize = 24;
        let list = |texts: &[String]| texts.iter().map(|text| ITEM + text.len()).sum::<usize>();
        let extra = |(key, value): &(String, Extra)| {
            let value = match value {
                Extra::Text(text) => text.len(),
                Extra::Bytes(bytes) => bytes.len(),
                Extra::Texts(texts) => list(texts),
                Extra::Integer(_) | Extra::Real(_) | Extra::Boolean(_) => 0,
            };
            2 * ITEM + key.len() + value
        };
        let texts = [
            &self.package_name,
            &self.action,
            &self.data,
            &self.mime_type,
        ];
        self.component
            .as_ref()
            .map_or(0, |name| name.package_name.len() + name.name.len())
            + texts.into_iter().flatten().map(String::len).sum::<usize>()
            + list(&self.categories)
            + self.extras.iter().map(extra).sum::<usize>()
    }
}

/// An intent as a map key. It compares only the fields that distinguish bindings.
#[derive(Clone)]
pub(crate) struct BindingKey(pub Arc<Intent>);

impl BindingKey {
    fn parts(&self) -> impl Hash + Eq + '_ {
        let Intent {
            component,
            package_name,
            action,
            data,
            mime_type,
            categories,
            ..
        } = &*self.0;
        let categories: BTreeSet<&String> = categories.iter().collect();
        (component, package_name, action, data, mime_type, categories)
    }
}

impl PartialEq for BindingKey {
    fn eq(&self, other: &Self) -> bool {
        self.parts() == other.parts()
    }
}

impl Eq for BindingKey {}

impl Hash for BindingKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parts().hash(state);
    }
}

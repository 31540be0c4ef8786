use crate::{ComponentName, Extra, Intent, my_identity};

/// Names no service. Add an action to make a query for [`query_services`](crate::query_services).
impl Default for Intent {
    fn default() -> Self {
        Self {
            component: None,
            package_name: None,
            action: None,
            data: None,
            mime_type: None,
            categories: Vec::new(),
            extras: Vec::new(),
            user: None,
        }
    }
}

impl From<ComponentName> for Intent {
    fn from(component: ComponentName) -> Self {
        Self {
            component: Some(component),
            ..Self::default()
        }
    }
}

/// `"PACKAGE/SERVICE"`, or `"SERVICE"` for one of this package's.
impl From<&str> for Intent {
    fn from(name: &str) -> Self {
        match name.split_once('/') {
            Some((package, service)) => Self::service(package, service),
            None => Self::own_service(name),
        }
    }
}

impl From<&String> for Intent {
    fn from(name: &String) -> Self {
        name.as_str().into()
    }
}

impl From<&Intent> for Intent {
    fn from(intent: &Intent) -> Self {
        intent.clone()
    }
}

impl Intent {
    /// Names a service.
    pub fn service(package: impl Into<String>, name: impl Into<String>) -> Self {
        ComponentName {
            package_name: package.into(),
            name: name.into(),
        }
        .into()
    }

    /// Names a service of this package.
    pub fn own_service(name: impl Into<String>) -> Self {
        Self::service(my_identity().package_name, name)
    }

    /// Asks for the first service of a package whose filter matches.
    pub fn package(package: impl Into<String>) -> Self {
        Self {
            package_name: Some(package.into()),
            ..Self::default()
        }
    }

    /// Sets the action.
    pub fn action(self, action: impl Into<String>) -> Self {
        Self {
            action: Some(action.into()),
            ..self
        }
    }

    /// Sets the data, a URI.
    pub fn data(self, data: impl Into<String>) -> Self {
        Self {
            data: Some(data.into()),
            ..self
        }
    }

    /// Sets the MIME type.
    pub fn mime_type(self, mime_type: impl Into<String>) -> Self {
        Self {
            mime_type: Some(mime_type.into()),
            ..self
        }
    }

    /// Asks for another user's copy of the service, which needs a permission.
    pub fn user(self, user: u32) -> Self {
        Self {
            user: Some(user),
            ..self
        }
    }

    /// Adds a category.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.categories.push(category.into());
        self
    }

    /// Sets an extra. Intents that differ only in extras are the same binding.
    pub fn extra(mut self, name: impl Into<String>, value: impl Into<Extra>) -> Self {
        let name = name.into();
        self.extras.retain(|(other, _)| *other != name);
        self.extras.push((name, value.into()));
        self
    }

    /// The extra with this name.
    pub fn get_extra(&self, name: &str) -> Option<&Extra> {
        self.extras
            .iter()
            .find_map(|(other, value)| (other == name).then_some(value))
    }
}

macro_rules! extra_from {
    ($($source:ty => $case:ident),*) => {$(
        impl From<$source> for Extra {
            fn from(value: $source) -> Self {
                Self::$case(value.into())
            }
        }
    )*};
}

extra_from!(
    &str => Text, String => Text, i32 => Integer, u32 => Integer, i64 => Integer, f64 => Real,
    bool => Boolean, &[u8] => Bytes, Vec<u8> => Bytes, Vec<String> => Texts
);

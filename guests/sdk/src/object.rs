use std::any::{Any, type_name};
use std::rc::Rc;

use crate::table::Table;
use crate::{Binder, RemoteError, ServiceError};

thread_local! {
    static STATES: Table<Rc<dyn Any>> = const { Table::new() };
}

impl Binder {
    /// Makes an object for an exported interface, such as `example:compute/compute`.
    ///
    /// `state` is dropped once no process holds a reference to the object. The SDK
    /// picks the cookie, counting from 1, so give `Binder::new` no cookie but 0.
    pub fn with_state<T: 'static>(interface: &str, state: T) -> Self {
        Self::new(
            interface,
            STATES.with(|states| states.insert(Rc::new(state))),
        )
    }

    /// The state of the object being called.
    ///
    /// # Panics
    ///
    /// If this component did not make the object with a `T`. For a binder that
    /// someone else chose, use [`try_state`](Self::try_state).
    pub fn state<T: 'static>(&self) -> Rc<T> {
        self.try_state()
            .unwrap_or_else(|| panic!("this binder's state is not a {}", type_name::<T>()))
    }

    /// The object's state, if this component made it with a `T`.
    pub fn try_state<T: 'static>(&self) -> Option<Rc<T>> {
        let cookie = self.cookie()?;
        STATES.with(|states| states.get(cookie))?.downcast().ok()
    }
}

impl Clone for Binder {
    fn clone(&self) -> Self {
        self.share()
    }
}

/// Binders are equal when they refer to the same object.
impl PartialEq for Binder {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Binder {}

impl RemoteError {
    /// An error of the service's own, which reaches the caller unchanged.
    pub fn service_specific(code: i32, message: impl Into<String>) -> Self {
        Self::ServiceSpecific(ServiceError {
            code,
            message: message.into(),
        })
    }
}

pub(crate) fn release(cookie: u64) {
    STATES.with(|states| states.remove(cookie));
}

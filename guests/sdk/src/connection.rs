use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::bindings::Exports;
use crate::bindings::notices::exports::bindery::os::service_connection::Guest;
use crate::table::Table;
use crate::{Binder, Cause, ComponentName, Context};

type Closure<T> = Box<dyn FnMut(T)>;

/// A closure that is out of its cell while it runs.
struct Handler<T>(Cell<Option<Closure<T>>>);

impl<T> Default for Handler<T> {
    fn default() -> Self {
        Self(Cell::new(None))
    }
}

impl<T> Handler<T> {
    fn set(&self, closure: impl FnMut(T) + 'static) {
        self.0.set(Some(Box::new(closure)));
    }

    fn call(&self, argument: T) {
        if let Some(mut closure) = self.0.take() {
            closure(argument);
            let replacement = self.0.take();
            self.0.set(replacement.or(Some(closure)));
        }
    }
}

#[derive(Default)]
struct State {
    binder: RefCell<Option<Binder>>,
    connected: Handler<Binder>,
    disconnected: Handler<Cause>,
    binding_died: Handler<Cause>,
    null_binding: Handler<()>,
}

thread_local! {
    static CONNECTIONS: Table<Rc<State>> = const { Table::new() };
}

/// A binding to a service, from [`Context::bind`]. Dropping it unbinds.
///
/// No event comes before the current callback returns, so closures added right
/// after the bind miss nothing.
#[must_use = "dropping a connection unbinds it"]
pub struct Connection {
    context: Context,
    key: u64,
    state: Rc<State>,
}

impl Connection {
    /// Calls `bind` with a new key, and owns the connection if that succeeds.
    pub(crate) fn open<T, E>(
        context: &Context,
        bind: impl FnOnce(u64) -> Result<T, E>,
    ) -> Result<(Self, T), E> {
        let state = Rc::<State>::default();
        let key = CONNECTIONS.with(|connections| connections.insert(state.clone()));
        let answer = bind(key).inspect_err(|_| forget(key))?;
        Ok((
            Self {
                context: context.clone(),
                key,
                state,
            },
            answer,
        ))
    }

    pub(crate) fn set_binder(&self, binder: Binder) {
        self.state.binder.replace(Some(binder));
    }

    /// The service's binder, while it is connected.
    pub fn binder(&self) -> Option<Binder> {
        self.state.binder.borrow().clone()
    }

    /// Runs when the service is there, and again after each restart.
    pub fn on_connected(self, handler: impl FnMut(Binder) + 'static) -> Self {
        self.state.connected.set(handler);
        self
    }

    /// Runs when the service is gone. The connection stays, and may connect again.
    pub fn on_disconnected(self, handler: impl FnMut(Cause) + 'static) -> Self {
        self.state.disconnected.set(handler);
        self
    }

    /// Runs when this connection will never connect again: drop it, and bind anew.
    pub fn on_binding_died(self, handler: impl FnMut(Cause) + 'static) -> Self {
        self.state.binding_died.set(handler);
        self
    }

    /// Runs when the service gave no binder.
    pub fn on_null_binding(self, mut handler: impl FnMut() + 'static) -> Self {
        self.state.null_binding.set(move |()| handler());
        self
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        forget(self.key);
        // This fails only if the context was destroyed, and then the host has unbound it.
        let _ = self.context.raw.unbind_service(self.key);
    }
}

fn forget(key: u64) {
    CONNECTIONS.with(|connections| connections.remove(key));
}

fn deliver(key: u64, event: impl FnOnce(&State)) {
    if let Some(state) = CONNECTIONS.with(|connections| connections.get(key)) {
        event(&state);
    }
}

impl Guest for Exports<()> {
    fn on_service_connected(connection: u64, _: ComponentName, service: Binder) {
        deliver(connection, |state| {
            state.binder.replace(Some(service.share()));
            state.connected.call(service);
        });
    }

    fn on_service_disconnected(connection: u64, _: ComponentName, cause: Cause) {
        deliver(connection, |state| {
            state.binder.take();
            state.disconnected.call(cause);
        });
    }

    fn on_binding_died(connection: u64, _: ComponentName, cause: Cause) {
        deliver(connection, |state| state.binding_died.call(cause));
    }

    fn on_null_binding(connection: u64, _: ComponentName) {
        deliver(connection, |state| state.null_binding.call(()));
    }
}

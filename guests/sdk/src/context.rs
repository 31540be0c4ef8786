use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use crate::bindings::bindery::os::manager;
use crate::{BindFlags, BindOptions, Binder, ComponentName, Connection, Intent, ManagerError};

/// An activity, a service or the application. Connections made through it end with it.
#[derive(Clone, Debug)]
pub struct Context {
    pub(crate) raw: Rc<manager::Context>,
    /// Whether its activity has been destroyed. The host would end a process that finished it again.
    pub(crate) is_destroyed: Rc<Cell<bool>>,
}

impl Context {
    pub(crate) fn new(raw: manager::Context) -> Self {
        Self {
            raw: Rc::new(raw),
            is_destroyed: Rc::default(),
        }
    }

    /// The context that lives as long as this process.
    pub fn application() -> Self {
        Self::new(manager::Context::application())
    }

    /// Its package, and its name in the manifest.
    pub fn name(&self) -> ComponentName {
        self.raw.name()
    }

    /// Binds to a service, which starts if it must and stays for as long as the connection.
    pub fn bind(&self, intent: impl Into<Intent>) -> Result<Connection, ManagerError> {
        self.bind_with(intent, BindFlags::AUTO_CREATE)
    }

    /// Binds with exactly these [`BindFlags`] or [`BindOptions`].
    pub fn bind_with(
        &self,
        intent: impl Into<Intent>,
        options: impl Into<BindOptions>,
    ) -> Result<Connection, ManagerError> {
        let bind = |key| self.raw.bind_service(&intent.into(), key, &options.into());
        Connection::open(self, bind).map(|(connection, ())| connection)
    }

    /// Binds, and waits for the binder of a service in another process.
    /// This suits a program that has a `main` and gets no callbacks.
    pub fn connect(
        &self,
        intent: impl Into<Intent>,
        options: impl Into<BindOptions>,
        timeout: Duration,
    ) -> Result<(Connection, Binder), ManagerError> {
        let timeout_ms = timeout.as_millis().try_into().unwrap_or(u32::MAX);
        let connect = |key| {
            self.raw
                .connect(&intent.into(), key, &options.into(), timeout_ms)
        };
        let (connection, binder) = Connection::open(self, connect)?;
        connection.set_binder(binder.share());
        Ok((connection, binder))
    }

    /// Starts a service, which then runs until it is stopped.
    pub fn start_service(&self, intent: impl Into<Intent>) -> Result<ComponentName, ManagerError> {
        self.raw.start_service(&intent.into())
    }

    /// Stops a service. True if it was running, or had clients waiting for it.
    pub fn stop_service(&self, intent: impl Into<Intent>) -> Result<bool, ManagerError> {
        self.raw.stop_service(&intent.into())
    }

    /// Stops this service, unless it was started again after `start_id`.
    pub fn stop_self(&self, start_id: Option<u32>) -> bool {
        self.raw.stop_self(start_id)
    }

    /// Ends this activity once the current callback returns. Only the first call has any effect.
    pub fn finish(&self, exit_code: u8) {
        if self.is_destroyed.get() {
            return;
        }
        self.raw.finish(exit_code);
        crate::activity::note_finish(self);
    }
}

impl From<BindFlags> for BindOptions {
    fn from(bind_flags: BindFlags) -> Self {
        Self {
            bind_flags,
            instance: None,
        }
    }
}

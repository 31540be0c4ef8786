use bindery_sdk::{Binder, Context, Intent, RemoteError, Service};

use crate::exports::example::calc::compute::Guest;

pub struct Compute;

impl Service for Compute {
    fn on_create(_: Context) -> Self {
        Self
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::with_state("example:calc/compute", ()))
    }
}

impl Guest for Compute {
    fn add(_: &Binder, a: i32, b: i32) -> Result<i32, RemoteError> {
        a.checked_add(b)
            .ok_or_else(|| RemoteError::Failed("the sum is out of range".into()))
    }
}

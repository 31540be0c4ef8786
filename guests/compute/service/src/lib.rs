//! A service in a process of its own, which prints each step of its life.

use bindery_sdk::{Binder, Context, Intent, RemoteError, Service, my_identity};

bindery_sdk::generate!({ path: "../wit", world: "service" });
bindery_sdk::entry_points!(service: Compute);
export!(Compute);

struct Compute;

impl Service for Compute {
    fn on_create(_: Context) -> Self {
        log("onCreate");
        Self
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        log("onBind");
        Some(Binder::with_state("example:compute/compute", ()))
    }

    fn on_unbind(&mut self, _: Intent) -> bool {
        log("onUnbind");
        false
    }

    fn on_destroy(self) {
        log("onDestroy");
    }
}

impl exports::example::compute::compute::Guest for Compute {
    fn add(_: &Binder, a: i32, b: i32) -> Result<i32, RemoteError> {
        a.checked_add(b)
            .ok_or_else(|| RemoteError::service_specific(1, "the sum overflows"))
    }
}

fn log(step: &str) {
    println!("{step}: process={}", my_identity().process_name);
}

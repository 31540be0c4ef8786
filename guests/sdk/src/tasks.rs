//! Waits that let the process's other calls run. Using any of them makes the package async.
//!
//! Other calls may change an object's state at each `await`, so hold no `RefCell` borrow across one.

use std::ffi::c_void;
use std::time::Duration;

use crate::bindings::tasks::bindery::os::tasks;
pub use crate::bindings::tasks::bindery::os::tasks::{is_cancelled, until_cancelled};
use crate::events::milliseconds;
use crate::{BindFlags, BindOptions, Binder, Connection, Context, Intent, ManagerError};

/// Waits for at least `duration`. `std::thread::sleep` would stop the whole process.
pub async fn sleep(duration: Duration) {
    tasks::sleep(milliseconds(duration)).await;
}

/// Runs `work` beside the current `async` function, and on after that has returned.
///
/// This is how a function writes to a stream that it returns. It does not keep the process alive.
///
/// # Panics
///
/// Unless it is called from an `async` function, or from a callback under
/// [`async_entry_points!`](crate::async_entry_points). Elsewhere nothing would run `work`.
#[track_caller]
pub fn spawn(work: impl Future<Output = ()> + 'static) {
    assert!(
        is_in_task(),
        "`tasks::spawn` here needs `async_entry_points!` in place of `entry_points!`, or an \
         `async func` in the WIT"
    );
    wit_bindgen::spawn_local(work);
}

fn is_in_task() -> bool {
    unsafe extern "C" {
        /// wit-bindgen's stable way to swap the pointer to the running task.
        fn wasip3_task_set(task: *mut c_void) -> *mut c_void;
    }
    // SAFETY: the pointer is put back at once, and never read through.
    unsafe {
        let task = wasip3_task_set(std::ptr::null_mut());
        wasip3_task_set(task);
        !task.is_null()
    }
}

impl Context {
    /// Binds to a service in another process, and awaits its binder for at most 30 s.
    pub async fn connect_async(
        &self,
        intent: impl Into<Intent>,
    ) -> Result<(Connection, Binder), ManagerError> {
        (self.connect_async_with(intent, BindFlags::AUTO_CREATE, Duration::from_secs(30))).await
    }

    /// As [`connect`](Self::connect), but other calls run meanwhile.
    pub async fn connect_async_with(
        &self,
        intent: impl Into<Intent>,
        options: impl Into<BindOptions>,
        timeout: Duration,
    ) -> Result<(Connection, Binder), ManagerError> {
        let timeout_ms = timeout.as_millis().try_into().unwrap_or(u32::MAX);
        // Made first, so that it unbinds if this future is dropped.
        let (connection, key) = Connection::open(self, Ok::<_, ManagerError>)?;
        let (intent, options) = (intent.into(), options.into());
        let binder = tasks::connect(&self.raw, intent, key, options, timeout_ms).await?;
        connection.set_binder(binder.share());
        Ok((connection, binder))
    }
}

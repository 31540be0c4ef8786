use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::bindings::Exports;
use crate::bindings::activity::exports::bindery::os::activity::Guest;
use crate::bindings::bindery::os::manager;
use crate::{Context, Error, ManagerError};

/// A client that the host launches, and that lives until [`Context::finish`].
pub trait Activity: Sized + 'static {
    /// Makes the activity. An error is printed, and finishes it with exit code 1.
    fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error>;

    /// The activity has finished. Connections among its fields unbind as they drop.
    fn on_destroy(self) {}
}

thread_local! {
    static ACTIVITIES: RefCell<BTreeMap<String, Box<dyn Any>>> = RefCell::default();
}

impl<A: Activity> Guest for Exports<A> {
    fn on_create(name: String, context: manager::Context, args: Vec<String>) {
        let context = Context::new(context);
        match A::on_create(context.clone(), args) {
            Ok(activity) => {
                ACTIVITIES
                    .with_borrow_mut(|activities| activities.insert(name, Box::new(activity)));
            }
            Err(error) => {
                eprintln!("{name}: {}", describe(&error));
                context.finish(1);
            }
        }
    }

    fn on_destroy(name: String) {
        let activity = ACTIVITIES.with_borrow_mut(|activities| activities.remove(&name));
        if let Some(Ok(activity)) = activity.map(|activity| activity.downcast::<A>()) {
            activity.on_destroy();
        }
    }
}

/// The host's own sentence, where there is one: the generated `Display` shows it as `Debug` does.
fn describe(error: &Error) -> String {
    use ManagerError::{Denied, Failed, Invalid, LimitReached, NotFound, Unavailable};
    match error.downcast_ref() {
        Some(
            NotFound(why) | Denied(why) | Invalid(why) | LimitReached(why) | Unavailable(why)
            | Failed(why),
        ) => why.clone(),
        _ => error.to_string(),
    }
}

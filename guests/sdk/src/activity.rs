use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use crate::bindings::Exports;
use crate::bindings::activity::exports::bindery::os::activity::Guest;
use crate::bindings::bindery::os::manager;
use crate::{Context, Error, ManagerError};

/// A client that the host launches, and that lives until [`Context::finish`].
///
/// Each launch gets a value of its own.
#[diagnostic::on_unimplemented(note = "for an `AsyncActivity`, use `async_entry_points!`")]
pub trait Activity: Sized + 'static {
    /// Makes the activity. An error is printed, and finishes it with exit code 1.
    fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error>;

    /// The activity has finished. Connections among its fields unbind as they drop.
    fn on_destroy(self) {}
}

/// One launch of an activity, which may run beside others of its name.
struct Launch {
    name: String,
    context: Context,
    finished: bool,
    /// None until `on_create` has made it.
    activity: Option<Box<dyn Any>>,
}

thread_local! {
    /// `on-destroy` gives only a name. It comes in the order of finishing, so those that have
    /// finished are kept first, in that order.
    static LAUNCHES: RefCell<Vec<Launch>> = RefCell::default();
}

fn position_of(context: &Context, launches: &[Launch]) -> Option<usize> {
    (launches.iter()).position(|it| Rc::ptr_eq(&it.context.raw, &context.raw))
}

pub(crate) fn note_finish(context: &Context) {
    LAUNCHES.with_borrow_mut(|launches| {
        let finished = launches.partition_point(|it| it.finished);
        if let Some(index) = position_of(context, launches).filter(|it| *it >= finished) {
            launches[index].finished = true;
            launches[finished..=index].rotate_right(1);
        }
    });
}

/// Prints the error. If the context is an activity's, that finishes with exit code 1.
pub(crate) fn fail(context: &Context, error: &Error) {
    eprintln!("{}: {}", context.name().name, describe(error));
    if LAUNCHES.with_borrow(|launches| position_of(context, launches).is_some()) {
        context.finish(1);
    }
}

pub(crate) fn begin(name: String, context: manager::Context) -> Context {
    let context = Context::new(context);
    LAUNCHES.with_borrow_mut(|launches| {
        launches.push(Launch {
            name,
            context: context.clone(),
            finished: false,
            activity: None,
        });
    });
    context
}

/// Keeps what `on_create` has made.
pub(crate) fn keep<A: Any>(context: &Context, created: Result<A, Error>) {
    match created {
        Ok(activity) => LAUNCHES.with_borrow_mut(|launches| {
            let index = position_of(context, launches).expect("callbacks do not nest");
            launches[index].activity = Some(Box::new(activity));
        }),
        Err(error) => fail(context, &error),
    }
}

/// Ends a launch, and gives its activity if one was made.
pub(crate) fn end<A: Any>(name: &str) -> Option<Box<A>> {
    let activity = LAUNCHES.with_borrow_mut(|launches| {
        let index = launches.iter().position(|it| it.name == name)?;
        let launch = launches.remove(index);
        launch.context.is_destroyed.set(true);
        launch.activity
    });
    activity?.downcast().ok()
}

impl<A: Activity> Guest for Exports<A> {
    fn on_create(name: String, context: manager::Context, args: Vec<String>) {
        let context = begin(name, context);
        keep(&context, A::on_create(context.clone(), args));
    }

    fn on_destroy(name: String) {
        if let Some(activity) = end::<A>(&name) {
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

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::Duration;

use crate::{Binder, Context, Error, Intent, ManagerError, Timer, activity};

const FIRST_DELAY: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(5);

type SetUp = Box<dyn FnMut(Binder) -> Result<(), Error>>;
type OnError = Box<dyn FnMut(Error)>;

/// A connection that binds again by itself, from [`Context::keep_bound`]. Dropping it unbinds.
#[must_use = "dropping a connection unbinds it"]
pub struct KeptConnection(Rc<Keeper>);

struct Keeper {
    context: Context,
    intent: Intent,
    set_up: RefCell<SetUp>,
    on_error: RefCell<Option<OnError>>,
    binder: RefCell<Option<Binder>>,
    delay: Cell<Duration>,
    /// The connection, or the timer for the next attempt.
    current: Cell<Option<Box<dyn Any>>>,
}

impl Context {
    /// Binds to a service, and runs `set_up` each time that it is connected.
    ///
    /// When the binding dies, or the service is not installed or not available, it binds again after
    /// 100 ms, doubling to at most 5 s. Any other refusal is an error.
    pub fn keep_bound(
        &self,
        service: impl Into<Intent>,
        set_up: impl FnMut(Binder) -> Result<(), Error> + 'static,
    ) -> Result<KeptConnection, ManagerError> {
        let keeper = Rc::new(Keeper {
            context: self.clone(),
            intent: service.into(),
            set_up: RefCell::new(Box::new(set_up)),
            on_error: RefCell::default(),
            binder: RefCell::default(),
            delay: Cell::new(FIRST_DELAY),
            current: Cell::default(),
        });
        keeper.bind().map(|()| KeptConnection(keeper))
    }
}

impl KeptConnection {
    /// The service's binder, while it is connected.
    pub fn binder(&self) -> Option<Binder> {
        self.0.binder.borrow().clone()
    }

    /// Takes a later refusal, which ends the attempts, a null binding, and any error of the set-up but
    /// the service's death. Without this they are printed, and finish an activity with exit code 1.
    pub fn on_error(self, handler: impl FnMut(Error) + 'static) -> Self {
        self.0.on_error.replace(Some(Box::new(handler)));
        self
    }
}

impl Keeper {
    fn bind(self: &Rc<Self>) -> Result<(), ManagerError> {
        use ManagerError::{LimitReached, NotFound, NullBinding, Unavailable};
        match self.context.bind(&self.intent) {
            Ok(connection) => {
                let connection = connection
                    .on_connected(self.handler(Self::connected))
                    .on_disconnected(self.handler(|keeper, _| drop(keeper.binder.take())))
                    .on_binding_died(self.handler(|keeper, _| keeper.try_later()))
                    .on_null_binding({
                        let mut report = self.handler(|it, ()| it.report(NullBinding.into()));
                        move || report(())
                    });
                self.current.set(Some(Box::new(connection)));
            }
            Err(NotFound(_) | Unavailable(_) | LimitReached(_)) => self.try_later(),
            Err(refusal) => return Err(refusal),
        }
        Ok(())
    }

    /// The closure does not keep this alive, since this owns it.
    fn handler<T>(self: &Rc<Self>, handle: fn(&Rc<Self>, T)) -> impl FnMut(T) + use<T> {
        let keeper: Weak<Self> = Rc::downgrade(self);
        move |argument| {
            if let Some(keeper) = keeper.upgrade() {
                handle(&keeper, argument);
            }
        }
    }

    fn connected(self: &Rc<Self>, service: Binder) {
        self.delay.set(FIRST_DELAY);
        self.binder.replace(Some(service.share()));
        let outcome = self.set_up.borrow_mut()(service.share());
        // A service that has died will be connected, and set up, again.
        if let Err(error) = outcome
            && service.is_alive()
        {
            self.report(error);
        }
    }

    fn try_later(self: &Rc<Self>) {
        self.binder.take();
        let delay = self.delay.replace(MAX_DELAY.min(self.delay.get() * 2));
        let mut retry = self.handler(|keeper, ()| {
            if let Err(refusal) = keeper.bind() {
                keeper.report(refusal.into());
            }
        });
        self.current
            .set(Some(Box::new(Timer::after(delay, move || retry(())))));
    }

    fn report(&self, error: Error) {
        match &mut *self.on_error.borrow_mut() {
            Some(handler) => handler(error),
            None => activity::fail(&self.context, &error),
        }
    }
}

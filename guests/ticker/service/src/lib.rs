//! Sends ticks to its listeners, and removes one that dies through its death link.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bindery_sdk::{Binder, Context, DeathLink, Intent, RemoteError, Service, Timer};
use example::ticker::listener;

bindery_sdk::generate!({ path: "../wit", world: "service" });
bindery_sdk::entry_points!(service: TickerService);
export!(Ticker);

const PERIOD: Duration = Duration::from_millis(100);
const LISTENERS_TO_BEGIN: usize = 3;

struct TickerService(Binder);

impl Service for TickerService {
    fn on_create(_: Context) -> Self {
        Self(Binder::with_state(
            "example:ticker/ticker",
            Ticker::default(),
        ))
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(self.0.clone())
    }
}

/// Its closures hold it weakly, so that it ends with its binder, timer and links included.
#[derive(Default)]
struct Ticker {
    listeners: RefCell<BTreeMap<u64, (Binder, DeathLink)>>,
    ticks: Cell<u32>,
    timer: Cell<Option<Timer>>,
}

impl Ticker {
    fn tick(self: Rc<Self>) {
        self.ticks.set(self.ticks.get() + 1);
        // Copied out, so that no borrow is held across a call.
        let listeners: Vec<_> = self
            .listeners
            .borrow()
            .values()
            .map(|(binder, _)| binder.clone())
            .collect();
        for binder in &listeners {
            listener::on_tick(binder, self.ticks.get(), listeners.len() as u32);
        }
        let ticker = Rc::downgrade(&self);
        self.timer.set(Some(Timer::after(PERIOD, move || {
            if let Some(ticker) = ticker.upgrade() {
                ticker.tick();
            }
        })));
    }
}

impl exports::example::ticker::ticker::Guest for Ticker {
    fn subscribe(target: &Binder, name: String, listener: Binder) -> Result<(), RemoteError> {
        let ticker = target.state::<Self>();
        let (weak, id) = (Rc::downgrade(&ticker), listener.id());
        let link = listener.on_death(move || {
            if let Some(ticker) = weak.upgrade() {
                ticker.listeners.borrow_mut().remove(&id);
                println!("ticker: {name} died, and was removed");
            }
        })?;
        ticker.listeners.borrow_mut().insert(id, (listener, link));
        if ticker.ticks.get() == 0 && ticker.listeners.borrow().len() == LISTENERS_TO_BEGIN {
            ticker.tick();
        }
        Ok(())
    }
}

//! Three listeners, each in its own process: the activity, and two services that it starts.

use std::cell::Cell;

use bindery_sdk::{
    Activity, Binder, Connection, Context, Error, ManagerError, Service, Start, StartMode,
};
use example::ticker::ticker;

bindery_sdk::generate!({ path: "../wit", world: "client" });
bindery_sdk::entry_points!(service: Subscriber, activity: Subscriber);
export!(Listener);

struct Subscriber {
    _connection: Connection,
}

impl Subscriber {
    fn new(context: Context) -> Result<Self, ManagerError> {
        let connection = context.bind("ticker")?;
        let _connection = connection.on_connected(move |service| {
            let name = context.name().name;
            let state = Listener {
                name: name.clone(),
                context: context.clone(),
                finished: Cell::new(false),
            };
            let listener = Binder::with_state("example:ticker/listener", state);
            ticker::subscribe(&service, &name, listener).expect("the ticker answers");
        });
        Ok(Self { _connection })
    }
}

impl Activity for Subscriber {
    fn on_create(context: Context, _: Vec<String>) -> Result<Self, Error> {
        context.start_service("steady")?;
        context.start_service("fragile")?;
        Ok(Self::new(context)?)
    }
}

impl Service for Subscriber {
    fn on_create(context: Context) -> Self {
        Self::new(context).expect("the ticker is in this package")
    }

    /// The one that crashes stays away.
    fn on_start_command(&mut self, _: Start) -> StartMode {
        StartMode::NotSticky
    }
}

struct Listener {
    name: String,
    context: Context,
    /// Ticks may still come once the activity has finished.
    finished: Cell<bool>,
}

impl exports::example::ticker::listener::Guest for Listener {
    fn on_tick(target: &Binder, tick: u32, listeners: u32) {
        let listener = target.state::<Self>();
        if listener.finished.get() {
            return;
        }
        let name = &listener.name;
        assert!(
            name != "fragile" || tick < 3,
            "this listener crashes on purpose"
        );
        println!("{name}: tick {tick}, {listeners} listening");
        if name == "main" && listeners < 3 {
            listener.finished.set(true);
            listener.context.finish(0);
        }
    }
}

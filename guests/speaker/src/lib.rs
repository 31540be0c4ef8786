//! A service and its client in one process, where the client gets the object itself.

use bindery_sdk::{Activity, Binder, Connection, Context, Error, Intent, RemoteError, Service};

bindery_sdk::generate!({ world: "service" });
bindery_sdk::entry_points!(service: SpeakerService, activity: Main);
export!(Speaker);

struct Speaker {
    greeting: &'static str,
}

impl Speaker {
    fn say_hello(&self) -> String {
        format!("{}!", self.greeting)
    }
}

/// Calls from other processes arrive here.
impl exports::example::speaker::speaker::Guest for Speaker {
    fn say_hello(target: &Binder) -> Result<String, RemoteError> {
        Ok(target.state::<Self>().say_hello())
    }
}

struct SpeakerService;

impl Service for SpeakerService {
    fn on_create(_: Context) -> Self {
        Self
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        let speaker = Speaker { greeting: "hello" };
        Some(Binder::with_state("example:speaker/speaker", speaker))
    }
}

struct Main {
    _connection: Connection,
}

impl Activity for Main {
    fn on_create(context: Context, _: Vec<String>) -> Result<Self, Error> {
        let connection = context.bind("speaker")?;
        let _connection = connection.on_connected(move |service| {
            // The binder has come home, so this is an ordinary method call.
            println!("local object: {}", service.state::<Speaker>().say_hello());
            context.finish(0);
        });
        Ok(Self { _connection })
    }
}

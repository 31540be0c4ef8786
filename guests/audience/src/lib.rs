//! Binds to the speaker from another package, and so calls it through the host.

use bindery_sdk::{Activity, Connection, Context, Error, Intent};
use example::speaker::speaker;

bindery_sdk::generate!({ path: "../speaker/wit", world: "client" });
bindery_sdk::entry_points!(activity: Main);

struct Main {
    _connection: Connection,
}

impl Activity for Main {
    fn on_create(context: Context, _: Vec<String>) -> Result<Self, Error> {
        let intent = Intent::service("com.example.speaker", "speaker");
        let _connection = context.bind(&intent)?.on_connected(move |service| {
            let place = service.cookie().map_or("remote", |_| "local");
            let hello = speaker::say_hello(&service).expect("the speaker answers");
            println!("{place} object: {hello}");
            context.finish(0);
        });
        Ok(Self { _connection })
    }
}

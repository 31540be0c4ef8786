//! An activity that binds to the compute service, makes one call and leaves.

use bindery_sdk::{Activity, Connection, Context, Error, my_identity};
use example::compute::compute;

bindery_sdk::generate!({ path: "../wit", world: "client" });
bindery_sdk::entry_points!(activity: Main);

struct Main {
    /// Unbinds when the activity is destroyed.
    _connection: Connection,
}

impl Activity for Main {
    fn on_create(context: Context, _: Vec<String>) -> Result<Self, Error> {
        let connection = context.bind("compute")?;
        let _connection = connection.on_connected(move |service| {
            let result = compute::add(&service, 1, 1).expect("the service answers");
            let process = my_identity().process_name;
            println!("onServiceConnected: result={result}, process={process}");
            context.finish(0);
        });
        Ok(Self { _connection })
    }
}

use bindery_sdk::{Activity, Connection, Context, Error, Intent};

use crate::example::calc::compute;

pub struct Main {
    /// Unbinds when the activity is destroyed.
    _connection: Connection,
}

impl Activity for Main {
    fn on_create(context: Context, _args: Vec<String>) -> Result<Self, Error> {
        let on_failure = context.clone();
        let _connection = context
            .bind(&Intent::own_service("compute"))?
            .on_binding_died(move |_| on_failure.finish(1))
            .on_connected(move |service| {
                let sum = compute::add(&service, 1, 1).expect("the service answers");
                println!("add(1, 1) = {sum}");
                context.finish(0);
            });
        Ok(Self { _connection })
    }
}

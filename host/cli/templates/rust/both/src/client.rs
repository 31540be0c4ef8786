use bindery_sdk::{Activity, Context, Error, KeptConnection};

use crate::example::calc::compute;

pub struct Main {
    /// Unbinds when the activity is destroyed.
    _connection: KeptConnection,
}

impl Activity for Main {
    fn on_create(context: Context, _args: Vec<String>) -> Result<Self, Error> {
        let _connection = context.clone().keep_bound("compute", move |service| {
            println!("add(1, 1) = {}", compute::add(&service, 1, 1)?);
            context.finish(0);
            Ok(())
        })?;
        Ok(Self { _connection })
    }
}

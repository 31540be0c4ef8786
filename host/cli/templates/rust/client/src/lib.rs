use bindery_sdk::{Activity, Context, Error};

bindery_sdk::generate!();
bindery_sdk::entry_points!(activity: Main);

struct Main;

impl Activity for Main {
    fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error> {
        println!("hello {}", args.first().map_or("world", String::as_str));
        context.finish(0);
        Ok(Self)
    }
}

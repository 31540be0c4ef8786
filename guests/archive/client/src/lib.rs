//! The activity reads 64 MiB slowly. Meanwhile a visitor, in a third process, asks how far it is.

use std::time::Duration;

use bindery_sdk::{AsyncActivity, AsyncService, Context, Error, tasks};
use example::archive::archive;

bindery_sdk::generate!({ path: "../wit", world: "client" });
bindery_sdk::async_entry_points!(activity: Reader, service: Visitor);

const PAGES: u32 = 1024;
const PAGES_BETWEEN_RESTS: u32 = 256;
const REST: Duration = Duration::from_millis(200);

struct Reader;

impl AsyncActivity for Reader {
    async fn on_create(context: Context, _: Vec<String>) -> Result<Self, Error> {
        let (connection, service) = context.connect_async("archive").await?;
        let mut pages = archive::pages(&service, PAGES).await?;
        context.start_service("visitor")?;
        tasks::spawn(async move {
            while let Some(page) = pages.next().await {
                let number = page.expect("the archive lives").number;
                if number % PAGES_BETWEEN_RESTS == 0 {
                    println!("reader: read {number} pages");
                    tasks::sleep(REST).await;
                }
            }
            // A stream does not keep its service running, but this did.
            drop(connection);
            context.finish(0);
        });
        Ok(Self)
    }
}

struct Visitor;

impl AsyncService for Visitor {
    async fn on_create(context: Context) -> Self {
        tasks::spawn(async move {
            visit(&context).await.expect("the archive answers");
            context.stop_self(None);
        });
        Self
    }
}

async fn visit(context: &Context) -> Result<(), Error> {
    let (_connection, service) = context.connect_async("archive").await?;
    tasks::sleep(REST / 2).await;
    loop {
        let written = archive::written(&service).await?;
        println!("visitor: the archive has written {written}");
        if written == PAGES {
            return Ok(());
        }
        tasks::sleep(REST).await;
    }
}

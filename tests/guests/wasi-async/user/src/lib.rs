//! Runs each argument as a script, all at once. Then it streams the last one.

use test::wasi_async::{lines, scripts};

wit_bindgen::generate!({ path: "../wit", world: "user" });
wasip3::cli::command::export!(User);

struct User;

impl wasip3::exports::cli::run::Guest for User {
    async fn run() -> Result<(), ()> {
        let mut all: Vec<_> = std::env::args().skip(1).collect();
        let last = all.pop().ok_or(())?;
        println!(
            "{:?}",
            futures::future::join_all(all.into_iter().map(scripts::run)).await
        );
        println!("{:?}", lines::each(last).await.collect().await);
        Ok(())
    }
}

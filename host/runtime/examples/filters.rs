//! A text filter made of plugins. It finds them by action, passes each line of its input through
//! them all, and carries on when one crashes.
//!
//! ```sh
//! printf '  a colour \n boom \n colour again\n' | cargo run --example filters guests/filters/{trim,fragile,shout}
//! ```

use bindery::{Error, Host, Intent};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let host = Host::new()?;
    host.load_all(std::env::args().skip(1)).await?;

    let mut filters = Vec::new();
    for service in host
        .query(Intent::new().action("com.example.action.FILTER"))
        .await?
    {
        filters.push(host.bind(service).await?);
    }

    for line in std::io::stdin().lines() {
        let mut text = line?;
        for filter in &filters {
            // The host restarts a filter that crashed, and the next call waits for that.
            match filter.call("apply", (&text,)).await {
                Ok(filtered) => text = filtered,
                Err(error @ (Error::Call(_) | Error::Unavailable(_))) => {
                    eprintln!("skipping {}: {error}", filter.service())
                }
                Err(error) => return Err(error.into()),
            }
        }
        println!("{text}");
    }
    host.shutdown().await;
    Ok(())
}

//! The smallest program that embeds a host. Run it from the repository's root.

bindery::generate!("../../guests/compute/wit");
use example::compute::compute;

#[tokio::main]
async fn main() -> bindery::Result<()> {
    let host = bindery::Host::new()?;
    host.load("guests/compute").await?;
    let compute: compute::Client = host.connect("com.example.compute/compute").await?;
    println!("1 + 1 = {}", compute.add(1, 1).await?);
    Ok(())
}

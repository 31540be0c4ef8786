//! The smallest program that embeds a host. Run it from the repository's root.

#[tokio::main]
async fn main() -> bindery::Result<()> {
    let host = bindery::Host::new()?;
    host.load("guests/compute").await?;
    let compute = host.bind("com.example.compute/compute").await?;
    let sum: i32 = compute.call("add", (1, 1)).await?;
    println!("1 + 1 = {sum}");
    Ok(())
}

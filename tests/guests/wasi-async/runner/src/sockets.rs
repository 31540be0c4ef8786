//! The commands that use the network. Every port is on 127.0.0.1.

use wasip3::sockets::ip_name_lookup::resolve_addresses;
use wasip3::sockets::types::{
    ErrorCode, IpAddressFamily, IpSocketAddress, Ipv4SocketAddress, TcpSocket, UdpSocket,
};

use crate::{describe, show, stream_of};

fn local(port: &str) -> IpSocketAddress {
    IpSocketAddress::Ipv4(Ipv4SocketAddress {
        port: port.parse().unwrap(),
        address: (127, 0, 0, 1),
    })
}

pub async fn command(words: &[&str]) -> Result<String, String> {
    match *words {
        ["look-up", name] => match resolve_addresses(name.into()).await {
            Ok(addresses) => Ok((!addresses.is_empty()).to_string()),
            Err(error) => Err(describe(error)),
        },
        _ => with_socket(words).await.map_err(describe),
    }
}

async fn with_socket(words: &[&str]) -> Result<String, ErrorCode> {
    let tcp = || TcpSocket::create(IpAddressFamily::Ipv4);
    match *words {
        // Sends the text, and gives all that comes back.
        ["tcp", port, text] => {
            let socket = tcp()?;
            socket.connect(local(port)).await?;
            socket.send(stream_of(text.into())).await?;
            Ok(show(socket.receive().0.collect().await))
        }
        // Prints its port, and echoes to one client.
        ["echo"] => {
            let socket = tcp()?;
            socket.bind(local("0"))?;
            let mut clients = socket.listen()?;
            if let IpSocketAddress::Ipv4(address) = socket.get_local_address()? {
                println!("port {}", address.port);
            }
            let client = clients.next().await.unwrap();
            client.send(client.receive().0).await?;
            Ok(String::new())
        }
        ["udp", port, text] => {
            let socket = UdpSocket::create(IpAddressFamily::Ipv4)?;
            socket.connect(local(port))?;
            socket.send(text.into(), None).await?;
            Ok(show(socket.receive().await?.0))
        }
        ["hoard"] => {
            let mut sockets = Vec::new();
            loop {
                sockets.push(tcp()?);
            }
        }
        _ => panic!("{words:?}"),
    }
}

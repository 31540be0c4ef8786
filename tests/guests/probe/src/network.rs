//! Sockets through `wasi:sockets`, since `std::net` does not link on every toolchain.

use std::net::SocketAddrV4;

use wasip2::sockets::instance_network::instance_network;
use wasip2::sockets::network::{ErrorCode, IpAddressFamily, IpSocketAddress, Ipv4SocketAddress};
use wasip2::sockets::tcp::TcpSocket;
use wasip2::sockets::tcp_create_socket::create_tcp_socket;
use wasip2::sockets::udp_create_socket::create_udp_socket;

use crate::frame::Frame;
use crate::outcome::{Fault, Outcome, refused};
use crate::syntax::Words;

impl From<ErrorCode> for Fault {
    fn from(error: ErrorCode) -> Self {
        refused(error.name(), error.message())
    }
}

pub fn command(name: &str, words: &mut Words, _: &mut Frame) -> Outcome {
    if !matches!(name, "dial" | "await" | "listen") {
        return Err(Fault::UnknownCommand);
    }
    let address: SocketAddrV4 = words.number()?;
    let address = IpSocketAddress::Ipv4(Ipv4SocketAddress {
        port: address.port(),
        address: address.ip().octets().into(),
    });
    let (network, socket) = (
        instance_network(),
        create_tcp_socket(IpAddressFamily::Ipv4)?,
    );
    if name != "listen" {
        socket.start_connect(&network, address)?;
        let (input, _output) = finish(&socket, TcpSocket::finish_connect)?;
        if name == "await" {
            drop(input.blocking_read(1));
        }
        return Ok("connected".to_owned());
    }
    socket.start_bind(&network, address)?;
    finish(&socket, TcpSocket::finish_bind)?;
    socket.start_listen()?;
    finish(&socket, TcpSocket::finish_listen)?;
    Ok("listening".to_owned())
}

/// Opens a socket, and never closes it.
pub fn hold_socket(is_tcp: bool) -> Result<(), Fault> {
    match is_tcp {
        true => std::mem::forget(create_tcp_socket(IpAddressFamily::Ipv4)?),
        false => std::mem::forget(create_udp_socket(IpAddressFamily::Ipv4)?),
    }
    Ok(())
}

fn finish<T>(
    socket: &TcpSocket,
    step: fn(&TcpSocket) -> Result<T, ErrorCode>,
) -> Result<T, ErrorCode> {
    loop {
        match step(socket) {
            Err(ErrorCode::WouldBlock) => socket.subscribe().block(),
            done => return done,
        }
    }
}

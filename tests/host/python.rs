//! The host's defaults and grants, as an ordinary Python program meets them through its C library.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use bindery::Connection;

use crate::capabilities::server::Server;
use crate::support::{PATIENCE, TestHost, assert_in_order, guest};
use crate::templates::block_in;

struct Python {
    host: TestHost,
    service: Connection,
}

impl Python {
    /// `grants` are the keys of the package's section in the config.
    async fn with(grants: &str) -> Self {
        // One at a time, so that only the first compiles.
        static LOADING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let _turn = LOADING.lock().await;
        let host = TestHost::new(&format!("[package.script]\n{grants}"));
        host.load(guest("tests/guests/python/script.wasm"))
            .await
            .unwrap();
        let service = host.bind("script/main").await.unwrap();
        Self { host, service }
    }

    async fn prints(&self, code: &str, expected: &str) {
        let printed: bindery::Result<String> = self.service.call("run", (code,)).await;
        let printed = printed.unwrap_or_else(|error| panic!("{error}\n{}", self.host.log()));
        assert_eq!(printed, expected, "from `{code}`");
    }
}

fn udp_socket() -> (UdpSocket, u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

fn receive(socket: &UdpSocket) -> (String, u16) {
    let mut bytes = [0; 64];
    let (length, from) = socket.recv_from(&mut bytes).unwrap();
    (
        String::from_utf8_lossy(&bytes[..length]).into(),
        from.port(),
    )
}

const UDP: &str = "s = socket.socket(type=socket.SOCK_DGRAM)";

#[tokio::test(flavor = "multi_thread")]
async fn only_its_own_function_is_offered() {
    let functions = Python::with("").await.service.functions().await.unwrap();
    assert_eq!(Vec::from_iter(functions.iter().map(|it| &it.name)), ["run"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn recursion_meets_pythons_own_limit_before_the_hosts() {
    let python = Python::with("").await;
    let memoised = "@functools.cache\ndef f(n): return n and f(n - 1) + 1";
    python
        .prints(&format!("{memoised}\nprint(f(950))"), "950")
        .await;
    python.prints("f(100000)", "RecursionError").await;
    let through_c = "def g(n): return n and sum(map(g, [n - 1])) + 1\nprint(g(950))";
    python.prints(through_c, "950").await;
    let nested = "print(len(json.dumps(json.loads('[' * 900 + ']' * 900))))";
    python.prints(nested, "1800").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_open_file_counts_once() {
    let python = Python::with("").await;
    let open = "files = [open(f'/data/{n}', 'w+b', 0) for n in range(256)]\n\
                for f in files: f.write(b'ab'); f.seek(0); f.read(1); f.write(b'c')\n\
                print(len(files))";
    python.prints(open, "256").await;
    let reopen =
        "files.pop().close()\nwith open('/data/0', 'w') as f: print(os.stat(f.name).st_size)";
    python.prints(reopen, "0").await;
    let two_more = "more = open('/data/0'), open('/data/1')";
    python
        .service
        .call::<String>("run", (two_more,))
        .await
        .unwrap_err();
    python.host.wait_for("has 256 files and sockets open").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_granted_udp_listener_hears_and_answers_anyone_but_sends_to_nobody_else() {
    let ((client, _), (_other, other), port) = (udp_socket(), udp_socket(), udp_socket().1);
    let python = Python::with(&format!("network = ['127.0.0.1:{port}']")).await;
    python
        .prints(&format!("{UDP}; s.bind(('127.0.0.1', {port}))"), "")
        .await;
    client.send_to(b"ping", ("127.0.0.1", port)).unwrap();
    let echo = "data, sender = s.recvfrom(64); s.sendto(data.upper(), sender)";
    python.prints(echo, "").await;
    assert_eq!(receive(&client), ("PING".into(), port));

    let unasked = format!("s.sendto(b'x', ('127.0.0.1', {other}))");
    python.prints(&unasked, "PermissionError").await;
    let rule = format!(r#"`network = ["127.0.0.1:{other}"]` under `[package."script"]`"#);
    assert_in_order(&python.host.log(), &["may not send to", &rule]);
    let elsewhere = format!("{UDP}; s.bind(('127.0.0.1', {other}))");
    python.prints(&elsewhere, "PermissionError").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_udp_client_hears_only_from_granted_addresses() {
    let ((server, port), (stranger, _)) = (udp_socket(), udp_socket());
    let python = Python::with(&format!("network = ['127.0.0.1:{port}']")).await;
    let to = format!("('127.0.0.1', {port})");
    for send in [
        format!("s.sendto(b'ask', {to})"),
        format!("s.bind(('127.0.0.1', 0)); s.sendto(b'ask', {to})"),
        format!("s.connect({to}); s.send(b'ask')"),
    ] {
        python.prints(&format!("{UDP}; {send}"), "").await;
        let (_, client) = receive(&server);
        stranger.send_to(b"forged", ("127.0.0.1", client)).unwrap();
        server.send_to(b"answer", ("127.0.0.1", client)).unwrap();
        python.prints("print(s.recv(64).decode())", "answer").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn tcp_works_both_ways_by_address_with_no_grant_of_names() {
    let listen = || TcpListener::bind("127.0.0.1:0").unwrap();
    let port_of = |listener: &TcpListener| listener.local_addr().unwrap().port();
    let server = listen();
    let (out, own) = (port_of(&server), port_of(&listen()));
    let python = Python::with(&format!("network = ['127.0.0.1:{out}', '127.0.0.1:{own}']")).await;
    let dial =
        format!("with socket.create_connection(('127.0.0.1', {out})) as c: c.sendall(b'hi')");
    python.prints(&dial, "").await;
    server.accept().unwrap().0.read_exact(&mut [0; 2]).unwrap();

    python
        .prints(
            &format!("l = socket.create_server(('127.0.0.1', {own}))"),
            "",
        )
        .await;
    let mut client = TcpStream::connect(("127.0.0.1", own)).unwrap();
    client.write_all(b"hello").unwrap();
    python
        .prints("print(l.accept()[0].recv(5).decode())", "hello")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn names_and_sockets_each_need_their_own_grant() {
    let look_up = "print(socket.getaddrinfo('localhost', 1, socket.AF_INET)[0][4][0])";
    let with_names = Python::with("dns = true").await;
    with_names.prints(look_up, "127.0.0.1").await;
    with_names.prints(UDP, "PermissionError").await;
    with_names.host.wait_for("may not use the network").await;

    let without = Python::with("network = ['127.0.0.1:1']").await;
    without.prints(look_up, "gaierror").await;
    without.host.wait_for("put `dns = true` under").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guides_request_reaches_a_granted_server_and_no_other() {
    let (server, other) = (Server::with_tls("h2"), Server::with_tls("h2"));
    let python = Python::with(&server.grant()).await;
    python.prints(&block_in("python", "python"), "").await;
    for (port, printed) in [
        (server.port, "b'hello'"),
        (other.port, "ErrorCode_HttpRequestDenied()"),
    ] {
        let download = format!(
            "try: print(poll_loop.PollLoop().run_until_complete(download('localhost:{port}', '/a')))\n\
             except poll_loop.Err as error: print(error.value)"
        );
        python.prints(&download, printed).await;
    }
    assert_eq!(server.lines(), ["GET /a"]);
    assert_eq!(other.connections(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn temporary_files_need_no_grant() {
    let python = Python::with("").await;
    python.prints("print(tempfile.gettempdir())", "/tmp").await;
    for kind in ["TemporaryFile", "NamedTemporaryFile"] {
        let file =
            format!("with tempfile.{kind}('w+') as f: f.write('x'); f.seek(0); print(f.read())");
        python.prints(&file, "x").await;
    }
    let folder = "with tempfile.TemporaryDirectory() as d: open(f'{d}/a', 'w').close(); print(os.listdir(d))";
    python.prints(folder, "['a']").await;
    python.prints("print(os.listdir('/tmp'))", "[]").await;
}

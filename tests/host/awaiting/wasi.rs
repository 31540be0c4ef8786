//! WASI 0.3, through `tests/guests/wasi-async`.

use std::fs;

use bindery::Connection;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

use crate::capabilities::server::Server;
use crate::serving::{get, listen};
use crate::support::*;

pub fn package(name: &str) -> TestPackage {
    let read = |file| fs::read(guest("tests/guests/wasi-async").join(file)).unwrap();
    let manifest = String::from_utf8(read("bindery.toml")).unwrap();
    let manifest = manifest.replace("\"wasi-async", &format!("\"{name}"));
    let package = TestPackage::new(&manifest).with("runner.wasm", read("runner.wasm"));
    package.with("user.wasm", read("user.wasm"))
}

struct Runner {
    host: TestHost,
    scripts: Connection,
    _package: TestPackage,
}

impl Runner {
    async fn with(grants: &str) -> Self {
        Self::on(TestHost::new(&format!("[package.a]\n{grants}"))).await
    }

    async fn on(host: TestHost) -> Self {
        let _package = package("a");
        host.load(&_package)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        let scripts = host.bind("a/scripts").await.unwrap();
        Self {
            host,
            scripts,
            _package,
        }
    }

    async fn run(&self, script: &str) -> String {
        let value = self.scripts.call("run", (script,)).await;
        value.unwrap_or_else(|error| panic!("`{script}`: {error}\n{}", self.host.log()))
    }

    async fn gives(&self, script: &str, value: &str) {
        assert_eq!(
            self.run(script).await,
            value,
            "from `{script}`:\n{}",
            self.host.log()
        );
    }
}

#[test]
fn a_command_has_its_arguments_its_standard_streams_and_its_exit_code() {
    let (cli, component) = (
        Cli::new(),
        guest("tests/guests/wasi-async").join("runner.wasm"),
    );
    let package =
        TestPackage::new("package.name = 'a'\n[[activity]]\nname = 'main'\ncomponent = 'it.wasm'");
    package.write("it.wasm", fs::read(component).unwrap());
    let run = |script, input: &str| {
        cli.spawn(["run", package.path(), "--", script])
            .feed(input)
            .wait()
    };

    let finished = run("warn oh,stdin,say bye", "typed").expect_code(0);
    assert_eq!(
        (&*finished.stdout, &*finished.stderr),
        ("typed,bye\n", "oh\n")
    );
    let long = "0123456789".repeat(100_000);
    assert!(run("cat", &long).expect_code(0).stdout == long + "\n");
    assert_eq!(run("sleep 1,exit 7", "").expect_code(7).stderr, "");
    run("crash", "").expect_said(&["told to crash", "crashed"]);
}

#[tokio::test(start_paused = true)]
async fn clocks_are_simulated_and_plain_interfaces_are_wired() {
    let runner = Runner::on(TestHost::simulated("")).await;
    let times = runner.run("now,sleep 5000,now").await;
    let (start, end) = times.split_once(',').unwrap();
    assert_eq!(
        end.parse::<u64>().unwrap() - start.parse::<u64>().unwrap(),
        5000
    );
    assert_ne!(runner.run("random").await, runner.run("random").await);

    let scripts = [
        "sleep 2000,say a",
        "sleep 2000,say b",
        "say c,sleep 1,say d",
    ]
    .map(String::from);
    let start = tokio::time::Instant::now();
    assert_eq!(
        runner
            .host
            .launch("a/user", scripts)
            .unwrap()
            .wait()
            .await
            .unwrap(),
        0
    );
    assert_eq!(start.elapsed().as_secs(), 2);
    assert_eq!(runner.host.output(), [r#"["a", "b"]"#, r#"["c", "", "d"]"#]);
}

#[tokio::test]
async fn files_are_kept_within_their_folders_and_the_data_limit() {
    let runner = Runner::with("limits.data = '1MiB'").await;
    let script = "file mkdir /data/d,file write /data/d/a 3,file append /data/d/a 2,\
                  file copy /data/d/a /data/d/b,file list /data/d,file read /data/d/b";
    runner.gives(script, "a b,xxxxx").await;
    runner
        .gives("file write /tmp/a 300000,file read /tmp/a", "300000 bytes")
        .await;
    runner
        .gives("file remove /tmp/a,file size /tmp/a", "NoEntry")
        .await;
    runner
        .gives(
            "file read /data/../x,file read /data/x",
            "NotPermitted,NoEntry",
        )
        .await;
    for how in ["write", "append", "resize"] {
        runner
            .gives(
                &format!("file {how} /data/big 2000000"),
                "InsufficientSpace",
            )
            .await;
        assert!(
            runner
                .run("file size /data/big")
                .await
                .parse::<u32>()
                .unwrap()
                <= 1 << 20
        );
        runner.gives("file remove /data/big", "").await;
    }
    runner.gives("file write /data/fits 800000", "").await;
}

#[tokio::test]
async fn sockets_need_the_same_grants() {
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let udp = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let [port, udp_port] = [server.local_addr(), udp.local_addr()].map(|it| it.unwrap().port());
    let script = format!("tcp {port} hi,udp {udp_port} ho,look-up localhost");
    let denied = "AccessDenied,AccessDenied,AccessDenied,AccessDenied";
    Runner::with("")
        .await
        .gives(&format!("{script},echo"), denied)
        .await;

    let runner =
        Runner::with("network = ['127.0.0.1:*']\ndns = true\nlimits.open-files = 20").await;
    let answer = async {
        let (mut client, mut text) = (server.accept().await.unwrap().0, [0; 2]);
        client.read_exact(&mut text).await.unwrap();
        client.write_all(&text.to_ascii_uppercase()).await.unwrap();
        drop(client);
        let (_, sender) = udp.recv_from(&mut text).await.unwrap();
        udp.send_to(&text.to_ascii_uppercase(), sender)
            .await
            .unwrap();
    };
    tokio::join!(runner.gives(&script, "HI,HO,true"), answer);

    let visit = async {
        let said = runner.host.wait_for("port ").await.kind.to_string();
        let mut stream = TcpStream::connect(said.replace("port ", "127.0.0.1:"))
            .await
            .unwrap();
        stream.write_all(b"echo").await.unwrap();
        stream.shutdown().await.unwrap();
        let mut echoed = String::new();
        stream.read_to_string(&mut echoed).await.unwrap();
        assert_eq!(echoed, "echo");
    };
    tokio::join!(runner.gives("echo", ""), visit);
    runner
        .scripts
        .call_wave(r#"run("hoard")"#)
        .await
        .unwrap_err();
    runner.host.wait_for("limits.open-files").await;
}

#[tokio::test]
async fn web_requests_go_only_where_they_are_allowed() {
    let (server, other) = (Server::new(), Server::new());
    let runner = Runner::with(&server.grant()).await;
    for (path, value) in [
        ("/", "200 hello"),
        ("/status/404", "404 "),
        ("/pattern/3000000", "200 3000000 bytes"),
        ("/echo 50", &format!("200 {}", "x".repeat(50))),
        ("/echo 3000000", "200 3000000 bytes"),
        ("/cut", "HttpResponseIncomplete"),
    ] {
        runner
            .gives(&format!("fetch {}", server.url(path)), value)
            .await;
    }
    runner
        .gives(&format!("fetch {} 10", other.url("/")), "HttpRequestDenied")
        .await;
    assert_eq!(other.connections(), 0);

    // One call's request holds up no other call.
    let stuck = format!("fetch {}", server.url("/silent"));
    tokio::select! {
        value = runner.run(&stuck) => panic!("{value}"),
        () = runner.gives("sleep 20,say served", "served") => {}
    }
}

#[tokio::test]
async fn a_handler_serves_requests_and_streams_its_bodies() {
    let runner = Runner::with("").await;
    let address = listen(&runner.host, "a/web").await;
    assert_eq!(get(address, "/run/sleep+1,say+hi").await, "200 hi");
    assert_eq!(
        get(address, "/start/sleep+1,say+end").await,
        "200 start end"
    );
    assert!(get(address, "/nowhere").await.starts_with("502"));
    assert!(get(address, "/run/crash").await.starts_with("502"));

    let (mut stream, body) = (
        TcpStream::connect(address).await.unwrap(),
        "x".repeat(3 << 20),
    );
    let request = format!(
        "POST /echo HTTP/1.0\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    let ((mut reader, mut writer), mut response) = (stream.split(), String::new());
    let (sent, read) = tokio::join!(
        writer.write_all(request.as_bytes()),
        reader.read_to_string(&mut response)
    );
    sent.and(read).unwrap();
    assert!(
        response.ends_with(&format!("\r\n\r\n{body}")),
        "{response:.300}"
    );

    // A body that a crash cuts short does not look whole.
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream
        .write_all(b"GET /start/sleep+20,crash HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n")
        .await
        .unwrap();
    let mut response = String::new();
    let _ = stream.read_to_string(&mut response).await;
    assert!(response.ends_with("start \r\n"), "{response}");
}

//! Drives `tests/guests/wasi-user`, whose WIT describes its functions.

use std::fs;
use std::sync::Arc;

use bindery::Connection;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::support::{PATIENCE, TestHost, TestPackage, guest};

/// What `make-file` gives past `limits.data`.
pub const NO_SPACE: &str = r#"err("No space left on device (os error 51)")"#;

/// The guest as a package with this name. Its services are `main`, `second` and `isolated`.
pub fn package(name: &str) -> TestPackage {
    let read = |file| fs::read(guest("tests/guests/wasi-user").join(file)).unwrap();
    let package = TestPackage::new(&String::from_utf8(read("bindery.toml")).unwrap());
    package.edit("name = \"wasi-user\"", &format!("name = {name:?}"));
    package.with("wasi-user.wasm", read("wasi-user.wasm"))
}

/// The operator's connection to one of the guest's services.
pub struct WasiUser {
    pub host: Arc<TestHost>,
    pub connection: Connection,
    package: Arc<TestPackage>,
}

#[derive(Default, Serialize)]
pub struct Request {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub connect_ms: Option<u64>,
    pub first_byte_ms: Option<u64>,
    pub between_bytes_ms: Option<u64>,
}

#[derive(Debug, Deserialize)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub text: String,
    pub length: usize,
    pub is_pattern: bool,
}

impl Request {
    pub fn new(method: &str, url: String) -> Self {
        Self {
            method: method.into(),
            url,
            ..Self::default()
        }
    }
}

impl WasiUser {
    /// `a/main`, on a host of its own. `grants` are the keys of that package's section in the config.
    pub async fn with(grants: &str) -> Self {
        Self::on(TestHost::new(&format!("[package.a]\n{grants}")), "a").await
    }

    /// Loads the guest as the package `name`, and binds to `name/main`.
    pub async fn on(host: impl Into<Arc<TestHost>>, name: &str) -> Self {
        // One at a time, so that only the first compiles.
        static LOADING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let _turn = LOADING.lock().await;
        let (host, package) = (host.into(), Arc::new(package(name)));
        host.load(&*package)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        let connection = host.bind(format!("{name}/main").as_str()).await.unwrap();
        connection.ready().await.unwrap();
        Self {
            host,
            connection,
            package,
        }
    }

    /// Another service on the same host, such as `a/second`.
    pub async fn service(&self, service: &str) -> Self {
        self.service_as(0, service).await
    }

    pub async fn service_as(&self, user: u32, service: &str) -> Self {
        let connection = self
            .host
            .as_user(user)
            .unwrap()
            .bind(service)
            .await
            .unwrap();
        connection.ready().await.unwrap();
        Self {
            host: self.host.clone(),
            connection,
            package: self.package.clone(),
        }
    }

    /// A call that must get an answer.
    pub async fn call<R: DeserializeOwned>(&self, function: &str, args: impl Serialize) -> R {
        self.answer(function, self.connection.call(function, args))
            .await
    }

    /// Asserts the result of a call, both in WAVE.
    pub async fn gives(&self, call: &str, result: &str) {
        let answer = self.answer(call, self.connection.call_wave(call)).await;
        assert_eq!(answer, result, "from `{call:.200}`");
    }

    async fn answer<R>(&self, call: &str, answer: impl Future<Output = bindery::Result<R>>) -> R {
        match tokio::time::timeout(PATIENCE, answer).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(error)) => panic!("`{call:.200}` failed: {error}\n{}", self.host.log()),
            Err(_) => panic!("`{call:.200}` did not return:\n{}", self.host.log()),
        }
    }

    /// The start of the response's body, or the error.
    pub async fn get(&self, url: &str) -> String {
        let text: Result<_, _> = self.call("get-text", (url,)).await;
        text.unwrap_or_else(|error| error)
    }

    /// Sends `length` bytes of the pattern, and reads the whole response.
    pub async fn fetch(&self, request: Request, length: usize) -> Result<Response, String> {
        self.call("fetch", (request, length)).await
    }

    /// Sends a request with no body, and gives the number of the exchange.
    pub async fn send(&self, url: String) -> u32 {
        let exchange = self.begin(Request::new("GET", url)).await;
        self.gives(&format!("finish({exchange})"), "ok").await;
        exchange
    }

    pub async fn begin(&self, request: Request) -> u32 {
        let exchange: Result<u32, String> = self.call("begin", (request,)).await;
        exchange.unwrap()
    }

    pub async fn read(&self, exchange: u32, length: usize) -> Result<Response, String> {
        self.call("read", (exchange, length)).await
    }

    #[track_caller]
    pub fn assert_none_died(&self) {
        assert!(
            self.host.snapshot().deaths.is_empty(),
            "{}",
            self.host.log()
        );
    }
}

//! Probes that a test drives with scripts, beside a pair that must never notice.

use std::ops::Deref;
use std::sync::Mutex;

use bindery::{Binder, Cause, Connection, Error, EventKind};

use super::{TestHost, TestPackage};

/// A host with two healthy processes, one of which is the other's client.
pub struct Probes {
    host: TestHost,
    healthy: Probe,
    packages: Mutex<Vec<TestPackage>>,
}

/// The operator's connection to one probe service.
pub struct Probe {
    pub connection: Connection,
    /// Its first process.
    pub pid: u64,
}

#[derive(Debug)]
pub struct Death {
    pub cause: Cause,
    pub reason: String,
    pub backtrace: String,
}

impl Probes {
    /// In a `#[tokio::test(start_paused = true)]`.
    pub async fn simulated(config: &str) -> Self {
        Self::on(TestHost::simulated(config)).await
    }

    pub async fn real(config: &str) -> Self {
        Self::on(TestHost::new(config)).await
    }

    pub async fn on(host: TestHost) -> Self {
        let second = "[[service]]\nname = 'second'\ncomponent = 'probe.wasm'";
        let package = TestPackage::probe_with("healthy", second);
        host.load(&package).await.unwrap();
        let healthy = Probe::bind(&host, "healthy/svc").await;
        healthy.gives("connect 1 ./second auto-create", "").await;
        Self {
            host,
            healthy,
            packages: Mutex::new(vec![package]),
        }
    }

    /// Loads the probe as the package `name`, and binds to `name/svc`.
    pub async fn probe(&self, name: &str) -> Probe {
        self.probe_from(TestPackage::probe(name)).await
    }

    /// The same, with the async probe.
    pub async fn async_probe(&self, name: &str) -> Probe {
        self.probe_from(TestPackage::async_probe(name)).await
    }

    pub async fn probe_from(&self, package: TestPackage) -> Probe {
        let name = self.add(package).await;
        Probe::bind(self, &format!("{name}/svc")).await
    }

    /// The packages `client` and `service`. The first is bound to the second, and calls it `1`.
    pub async fn pair(&self) -> (Probe, Probe) {
        let (client, service) = (self.probe("client").await, self.probe("service").await);
        client.gives("connect 1 service/svc auto-create", "").await;
        (client, service)
    }

    /// The same, with async probes.
    pub async fn async_pair(&self) -> (Probe, Probe) {
        let client = self.async_probe("client").await;
        let service = self.async_probe("service").await;
        client.gives("connect 1 service/svc", "").await;
        (client, service)
    }

    /// Loads a component as the service `name/svc`. `more` goes at the end of its manifest.
    pub async fn component(&self, name: &str, component: Vec<u8>, more: &str) {
        let manifest = format!(
            "[package]\nname = '{name}'\nversion = '1.0.0'\n\
             [[service]]\nname = 'svc'\ncomponent = 'it.wasm'\nexported = true\n{more}"
        );
        self.add(TestPackage::new(&manifest).with("it.wasm", component))
            .await;
    }

    /// Loads a package, and gives its name.
    pub async fn add(&self, package: TestPackage) -> String {
        let loaded = self
            .load(&package)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        self.packages.lock().unwrap().push(package);
        loaded.name
    }

    /// Waits for the first death in the package.
    pub async fn death_in(&self, package: &str) -> Death {
        let died = self.wait_until(|event| {
            matches!(event.kind, EventKind::ProcessDied { .. })
                && event
                    .process
                    .as_ref()
                    .is_some_and(|it| it.package == package)
        });
        let EventKind::ProcessDied {
            cause,
            reason,
            backtrace,
            ..
        } = died.await.kind
        else {
            unreachable!()
        };
        Death {
            cause,
            reason,
            backtrace: backtrace.join("\n"),
        }
    }

    /// Asserts that the healthy pair is served, and that only these packages have lost a process.
    pub async fn assert_only_died(&self, packages: &[&str]) {
        self.healthy.gives("add 1 2 3; nest 1 3", "5; bottom").await;
        let deaths = self.snapshot().deaths.into_iter();
        let mut died: Vec<_> = deaths
            .map(|it| it.process.unwrap().package.clone())
            .collect();
        let mut expected = packages.to_vec();
        died.sort();
        died.dedup();
        expected.sort();
        assert_eq!(died, expected, "{}", self.log());
    }
}

impl Deref for Probes {
    type Target = TestHost;

    fn deref(&self) -> &TestHost {
        &self.host
    }
}

impl Probe {
    pub async fn bind(host: &TestHost, service: &str) -> Self {
        let connection = host.bind(service).await.unwrap();
        let pid: String = connection.call("do", ("pid",)).await.unwrap();
        Self {
            connection,
            pid: pid.parse().unwrap(),
        }
    }

    /// The script's values, or `error: KIND` if the call itself failed.
    pub async fn run(&self, script: &str) -> String {
        match self.connection.call("do", (script,)).await {
            Ok(values) => values,
            Err(Error::Call(error)) => {
                format!("error: {}", error.to_string().split(':').next().unwrap())
            }
            Err(error) => panic!("{error}"),
        }
    }

    pub async fn gives(&self, script: &str, values: &str) {
        assert_eq!(self.run(script).await, values, "from `{script}`");
    }

    /// Asserts the values, and that the last refusal's message has `words` in it.
    pub async fn is_refused(&self, script: &str, values: &str, words: &str) {
        self.gives(script, values).await;
        let why = self.run("why").await;
        assert!(why.contains(words), "`{words}` is not in: {why}");
    }

    /// Does not wait. The probe prints each value as `COMMAND -> VALUE`.
    pub async fn tell(&self, script: &str) {
        self.connection.call("tell", (script,)).await.unwrap()
    }

    pub fn binder(&self) -> Binder {
        self.connection.binder().unwrap()
    }

    /// Gives this probe the other's binder to keep, without binding it.
    pub async fn meet(&self, other: &Probe, name: &str) {
        let arguments = (other.binder(), format!("keep it {name}"));
        let _: String = self.connection.call("give", arguments).await.unwrap();
    }
}

impl Death {
    #[track_caller]
    pub fn assert(&self, cause: Cause, words: &[&str]) {
        assert_eq!(self.cause, cause, "{self:?}");
        super::assert_in_order(&self.reason, words);
    }

    #[track_caller]
    pub fn assert_in(&self, function: &str) {
        assert!(self.backtrace.contains(function), "{self:?}");
    }
}

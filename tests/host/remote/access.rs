//! Who may use what across hosts, and how a host signs in.

use std::process::Command;

use bindery::Error;
use nkeys::KeyPair;
use serde_json::json;

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn the_serving_host_checks_access_and_offers_only_what_it_was_told_to() {
    let server = Server::start("");
    let more = |name: &str, keys: &str| {
        format!("[[service]]\nname = '{name}'\ncomponent = 'probe.wasm'\n{keys}\n")
    };
    let services = more("private", "")
        + &more("granted", "exported = true\npermission = 'test.FAR'")
        + &more("guarded", "exported = true\npermission = 'test.OTHER'")
        + &more("denied", "exported = true");
    let config = format!(
        "{CONFIG}package.near.grant = ['test.FAR', 'test.OTHER']\n[[deny]]\ncaller = 'near'\nservice = 'far/denied'"
    );
    let (there, _) = serving(
        &server.url(),
        &config,
        &TestPackage::probe_with("far", &services),
    )
    .await;
    there.load(TestPackage::probe("kept")).await.unwrap();
    let (here, near) = client(&server.url(), "timeouts.lease = '8s'", &["far", "kept"]).await;

    let binds = "bind 1 far/private; bind 2 far/guarded; bind 3 far/denied; bind 4 kept/svc";
    assert_eq!(
        run(&near, binds).await,
        "denied; denied; denied; unavailable"
    );
    assert!(here.snapshot().other_connections.is_empty());
    assert_eq!(
        run(
            &near,
            "connect 5 far/granted auto-create timeout=2m; call 5 { caller-has test.FAR }"
        )
        .await,
        "true"
    );
    // Another host's operator is no operator here.
    assert!(matches!(
        here.bind("far/private").await,
        Err(Error::Denied(_))
    ));
    assert_eq!(
        here.bind("far/svc")
            .await
            .unwrap()
            .call::<i32>("add", (1, 1))
            .await
            .unwrap(),
        2
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_remote_unless_the_clients_operator_says_so() {
    let two = Two::new().await;
    let (here, near) = client(&two.server.url(), CONFIG, &[]).await;
    assert_eq!(
        run(&near, "bind 1 far/svc; query action=test.FAR").await,
        "not-found; none"
    );
    here.load(TestPackage::probe("far")).await.unwrap();
    assert_in_order(
        &two.here
            .load(TestPackage::probe("far"))
            .await
            .unwrap_err()
            .to_string(),
        &["both here and remote"],
    );

    let (_, walled) = client(
        &two.server.url(),
        "[[deny]]\ncaller = 'near'\nservice = 'far'",
        &["far"],
    )
    .await;
    assert_eq!(
        run(&walled, "bind 1 far/svc; start package=far action=test.FAR").await,
        "denied; denied"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_installed_package_gives_way_to_a_remote_one() {
    let (server, state) = (Server::start(""), tempfile::tempdir().unwrap());
    let start = || TestHost::from(TestHost::builder("").state_dir(state.path()));
    start().install(TestPackage::probe("far")).await.unwrap();
    let host = start();
    host.join(Nats::new(server.url()).remote("far"))
        .await
        .unwrap();
    let skipped = host.restore([""; 0]).await.unwrap();
    assert_in_order(&skipped[0].message(), &["both here and remote"]);
    assert!(host.packages().is_empty());
}

async fn join(nats: Nats) -> Result<String, Error> {
    TestHost::new("").join(nats).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_password_or_a_token_signs_in_and_is_never_repeated() {
    let server = Server::start("authorization { user: me, password: \"s3cr@t\" }");
    let url = |server: &Server, secret| format!("nats://{secret}@127.0.0.1:{}", server.port);
    join(Nats::new(url(&server, "me:s3cr%40t"))).await.unwrap();
    for wrong in [
        url(&server, "me:hunter2"),
        "nats://me:hunter2@127.0.0.1:port".into(),
    ] {
        let nats = Nats::new(wrong);
        let said = format!("{nats:?} {:?}", join(nats.clone()).await.unwrap_err());
        assert!(!said.contains("hunter2"), "{said}");
    }
    let server = Server::start("authorization { token: sesame }");
    join(Nats::new(url(&server, "sesame"))).await.unwrap();
    join(Nats::new(server.url())).await.unwrap_err();
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, nats: serde_json::Value) -> String {
    let encode = |bytes: &[u8]| data_encoding::BASE64URL_NOPAD.encode(bytes);
    let claims =
        json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": nats });
    let signed = format!(
        "{}.{}",
        encode(br#"{"typ":"JWT","alg":"ed25519-nkey"}"#),
        encode(claims.to_string().as_bytes())
    );
    format!(
        "{signed}.{}",
        encode(&issuer.sign(signed.as_bytes()).unwrap())
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credentials_file_signs_in() {
    let (operator, account, user) = (
        KeyPair::new_operator(),
        KeyPair::new_account(),
        KeyPair::new_user(),
    );
    let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1 });
    let server = Server::start(&format!(
        "operator: \"{}\"\nresolver: MEMORY\nresolver_preload {{ {}: \"{}\" }}",
        jwt(
            &operator,
            &operator,
            json!({ "type": "operator", "version": 2 })
        ),
        account.public_key(),
        jwt(
            &operator,
            &account,
            json!({ "type": "account", "version": 2, "limits": limits })
        ),
    ));
    let token = jwt(
        &account,
        &user,
        json!({ "type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1 }),
    );
    let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        block("NATS USER JWT", token) + &block("USER NKEY SEED", user.seed().unwrap()),
    )
    .unwrap();
    join(Nats::new(server.url()).credentials(file.path()))
        .await
        .unwrap();
    join(Nats::new(server.url())).await.unwrap_err();
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_checks_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let openssl = |args: &str| {
        let made = Command::new("openssl")
            .args(args.split(' '))
            .current_dir(&folder)
            .output()
            .expect("openssl is installed");
        assert!(
            made.status.success(),
            "{}",
            String::from_utf8_lossy(&made.stderr)
        );
    };
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    openssl(&format!(
        "{new} -subj /CN=authority -keyout ca.key -out ca.pem"
    ));
    openssl(&format!(
        "{new} -subj /CN=host -keyout host.key -out host.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    ));
    let [authority, certificate, key] =
        ["ca.pem", "host.pem", "host.key"].map(|name| folder.path().join(name));
    let server = Server::start(&format!(
        "tls {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {authority:?}, verify: true }}"
    ));

    let trusting = Nats::new(server.url()).root_certificate(&authority);
    join(trusting.clone().client_certificate(&certificate, &key))
        .await
        .unwrap();
    join(trusting).await.unwrap_err();
    join(Nats::new(server.url()).client_certificate(&certificate, &key))
        .await
        .unwrap_err();
    let plain = Server::start("");
    join(Nats::new(plain.url()).root_certificate(&authority))
        .await
        .unwrap_err();
}

//! Who may use what across hosts.

use bindery::Error;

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

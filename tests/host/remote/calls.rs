//! The rules of one host hold across two.

use super::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_bind_has_its_whole_life_on_the_other_host() {
    let two = Two::new().await;
    assert_eq!(two.run("add 1 2 3").await, "5");
    assert!(
        two.run("call 1 caller")
            .await
            .starts_with("near process=near:remote host=")
    );
    let remote = &two.here.snapshot().other_connections[0];
    assert!(
        remote.service == "far/svc"
            && remote.state == "connected"
            && !remote.host.as_ref().unwrap().is_empty()
    );
    assert!(
        two.there.snapshot().services[0].bindings[0].connections[0]
            .client
            .remote_host
            .is_some()
    );

    two.run("unbind 1").await;
    two.there.wait_for("on-destroy far/svc").await;
    assert_in_order(
        &two.there.log(),
        &["on-create", "on-bind", "on-unbind", "on-destroy"],
    );
    assert!(two.here.snapshot().other_connections.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn services_are_found_started_and_stopped() {
    let two = Two::new().await;
    assert_eq!(
        two.run("query action=test.FAR; query action=test.OTHER")
            .await,
        "far/svc; none"
    );
    assert_eq!(
        two.run("unbind 1; start package=far action=test.FAR").await,
        "far/svc"
    );
    two.there.wait_for("on-start-command far/svc id=1").await;
    assert_eq!(
        two.run("stop far/svc; stop far/svc; start far/none").await,
        "true; false; not-found"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn callbacks_and_nested_calls_come_back() {
    let two = Two::new().await;
    assert_eq!(two.run("nest 1 9").await, "bottom");
    assert!(
        two.run("lend 1 self { call it caller }")
            .await
            .starts_with("far process=far:remote host=")
    );
    two.run("post 1 self { tell it { print called back } }")
        .await;
    two.here.wait_for("called back").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_way_calls_keep_their_order_and_a_client_waits_for_capacity() {
    let two = Two::new().await;
    assert_eq!(
        two.run("flood 1 5000; call 1 received").await,
        "5000 in order"
    );
    eventually("the backlog empties", async || {
        two.run("backlog 1").await == "0"
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_binder_keeps_its_identity_and_is_released() {
    let two = Two::new().await;
    two.run("new mine cookie=42; give 1 mine { keep it theirs }; drop mine")
        .await;
    let twice = "fetch 1 a { return theirs }; fetch 1 b { return theirs }; cookie a; same a b";
    assert_eq!(two.run(twice).await, "42; true");
    assert_eq!(
        two.run("fetch 1 c { return self }; same c 1; bundle 1 a 3")
            .await,
        "true; unchanged"
    );
    assert!(!two.here.log().contains("on-binder-released 42"));
    two.run("drop a; drop b; call 1 { drop theirs }").await;
    two.here.wait_for("on-binder-released 42").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_binder_is_itself_after_a_round_of_three_hosts() {
    let server = Server::start("");
    let (_b, _c) = b_using_c(&server).await;
    let (_a, near) = client(&server.url(), CONFIG, &["b", "c"]).await;
    run(&near, "connect 1 b/svc auto-create timeout=2m; connect 2 c/svc auto-create timeout=2m; new mine cookie=42").await;
    let pass_on = "give 1 mine { connect 1 c/svc auto-create timeout=2m; give 1 it { keep it x; call x { cookie self } } }";
    assert_eq!(run(&near, pass_on).await, "42");
    assert_eq!(
        run(
            &near,
            "fetch 2 back { return x }; cookie back; lend 2 mine { same it x }"
        )
        .await,
        "42; true"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_crash_is_a_death_and_a_restart_here_too() {
    let two = Two::new().await;
    assert_eq!(
        two.run("keep 1 old; link 1 9; call 1 crash").await,
        "dead-object"
    );
    two.here.wait_for("on-binder-died 9").await;
    two.here
        .wait_for("near:remote: on-service-connected far/svc key=1")
        .await;
    assert_eq!(
        two.here
            .log()
            .matches("on-service-disconnected far/svc key=1 cause=crashed")
            .count(),
        1
    );
    assert_eq!(two.run("add old 1 1; add 1 1 1").await, "dead-object; 2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clients_death_unbinds_it_and_fires_links_there() {
    let two = Two::new().await;
    two.run("give 1 self { keep it client; link client 5 }")
        .await;
    two.here.force_stop("near").await.unwrap();
    two.there.wait_for("on-binder-died 5").await;
    two.there.wait_for("on-destroy far/svc").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn messages_pass_the_servers_limit_but_not_ours() {
    let two = Two::through(Server::start("max_payload: 4096")).await;
    assert_eq!(
        two.run("echo 1 2MiB; records 1 500; echo 1 17MiB; add 1 1 1")
            .await,
        "unchanged; unchanged; too-large; 2"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn plain_interfaces_and_their_resources_cross() {
    let server = Server::start("");
    let (there, here, user) = plain_across(&server, CONFIG).await;
    let play = async |scenario: &str| user.call::<String>("scenario", (scenario,)).await.unwrap();

    assert_eq!(play("methods").await, r#"[1, 2, 1] 5 ["b"]"#);
    assert_eq!(play("nested").await, r#"["x", "z"] ["a", "y", "x", "z"]"#);
    assert_eq!(play("pass on").await, "1");
    here.kill_process("test.plain:keeper").await;
    assert_eq!(play("destroyed").await, "passed");
    play("hold").await;
    assert!(play("crash").await.contains("dead-object"));
    assert_eq!(play("use new").await, "Ok(1)");
    assert!(play("use held").await.contains("dead-object"));
    assert_eq!(there.log().matches("far: process died").count(), 1);
}

bindery::generate!(inline: "
    package test:probe@0.1.0;
    interface other {
        use bindery:os/ipc@0.1.0.{binder, remote-error};
        ping: func(target: borrow<binder>) -> result<string, remote-error>;
    }");

struct Pong;

impl test::probe::other::Server for Pong {
    async fn ping(&self, call: &bindery::Call) -> bindery::Result<String> {
        Ok(format!("pong to {}", call.caller().package))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_object_of_the_embedding_program_is_called_from_the_other_host() {
    let two = Two::new().await;
    let object = two.here.binder(test::probe::other::object(Pong));
    let answer = two
        .near
        .call::<String>("lend", (object, "lend 1 it ping it"));
    assert_eq!(answer.await.unwrap(), "pong to far");
}

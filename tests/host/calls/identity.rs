//! Who is calling, and what they may do.

use crate::support::{Probes, TestPackage};

#[tokio::test(start_paused = true)]
async fn the_caller_is_the_immediate_sender_of_the_call_in_hand() {
    let probes = Probes::simulated("").await;
    let (client, service) = probes.pair().await;
    let third = probes.probe("third").await;
    service.meet(&third, "third").await;
    let (from_client, from_service) = (
        "client process=client:remote",
        "service process=service:remote",
    );

    client.gives("call 1 call third caller", from_service).await;
    client
        .gives("call 1 caller-pid", &client.pid.to_string())
        .await;
    // A nested call has its own caller, and the outer one is back afterwards.
    let script = "lend 1 self { lend it self { caller; call it caller }; caller }";
    client
        .gives(
            script,
            &format!("{from_service}; {from_client}; {from_client}"),
        )
        .await;
    assert!(
        client
            .run("call 1 caller; caller")
            .await
            .ends_with(" operator")
    );
}

#[tokio::test(start_paused = true)]
async fn a_one_way_call_knows_its_sender_even_once_that_is_dead() {
    let probes = Probes::simulated("").await;
    let (client, _service) = probes.pair().await;
    client
        .gives("tell 1 { sleep 1s; caller }; crash", "error: dead-object")
        .await;
    probes
        .wait_for("service:remote: caller -> client process=client:remote")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_callback_has_no_caller_and_no_permissions() {
    let probes = Probes::simulated("").await;
    let probe = probes.probe("p").await;
    probe
        .gives(
            "caller-has any.THING; timer 1 1s show { caller; caller-has any.THING }",
            "true",
        )
        .await;
    probes.wait_for("-> none; false").await;
}

#[tokio::test(start_paused = true)]
async fn a_caller_has_what_it_asked_for_and_was_granted_and_cannot_lend_it() {
    let probes = Probes::simulated("package.trusted.grant = ['x.BOTH', 'x.GRANTED']").await;
    let (client, service) = probes.pair().await;
    let package = TestPackage::probe("trusted");
    package.edit(
        "version =",
        "uses-permissions = ['x.BOTH', 'x.ASKED']\nversion =",
    );
    let trusted = probes.probe_from(package).await;
    trusted.meet(&service, "service").await;
    trusted.meet(&client, "client").await;

    let script = "call service { caller-has x.BOTH; caller-has x.ASKED; caller-has x.GRANTED }";
    trusted.gives(script, "true; false; false").await;
    trusted
        .gives("call client call 1 caller-has x.BOTH", "false")
        .await;
}

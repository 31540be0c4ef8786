//! Death links, and the release of objects.

use bindery::Binder;

use crate::support::Probes;

#[tokio::test(start_paused = true)]
async fn each_death_link_fires_once_unless_it_was_unlinked() {
    let probes = Probes::simulated("").await;
    let (watcher, owner) = (probes.probe("watcher").await, probes.probe("owner").await);
    watcher.meet(&owner, "x").await;
    let script = "quiet events; link x 1; link x 2; link x 2; link x 3; unlink x 3; unlink x 4";
    watcher.gives(script, "true; false").await;
    // Neither the call nor the links need the reference that made them.
    watcher
        .gives("keep x y; drop x; call y crash", "dead-object")
        .await;
    watcher.gives("events", "died 1, died 2, died 2").await;

    // The restart makes a new object, so the old one stays dead.
    owner.gives("say back", "back").await;
    watcher
        .gives(
            "alive y; link y 5; add y 1 2; unlink y 1",
            "false; dead-object; dead-object; false",
        )
        .await;
    owner.gives("crash", "error: dead-object").await;
    watcher.gives("events", "none").await;
}

#[tokio::test(start_paused = true)]
async fn a_link_can_be_undone_after_the_death_until_it_has_fired() {
    let probes = Probes::simulated("").await;
    let (watcher, owner) = (probes.probe("watcher").await, probes.probe("owner").await);
    watcher.meet(&owner, "x").await;
    watcher
        .gives(
            "quiet events; link x 1; call x crash; unlink x 1",
            "dead-object; true",
        )
        .await;
    watcher.gives("events", "none").await;
}

#[tokio::test(start_paused = true)]
async fn a_cookie_is_released_with_the_last_reference_to_any_of_its_objects() {
    let probes = Probes::simulated("").await;
    let (owner, service) = probes.pair().await;
    let third = probes.probe("third").await;
    service.meet(&third, "third").await;
    owner
        .gives(
            "new x cookie=50; new y cookie=50; give 1 x keep it x; drop x; quiet events",
            "",
        )
        .await;
    service.gives("give third x keep it x; drop x", "").await;
    let held: Option<Binder> = third.connection.call("fetch", ("return x",)).await.unwrap();

    owner.gives("drop y", "").await;
    drop(held);
    owner.gives("events", "none").await;
    probes.kill(third.pid).await.unwrap();
    owner.gives("events", "released 50").await;
    owner.gives("events", "none").await;
}

#[tokio::test(start_paused = true)]
async fn a_queued_call_keeps_its_binders_until_it_has_run_or_been_lost() {
    let probes = Probes::simulated("").await;
    let (owner, service) = probes.pair().await;
    service.tell("sleep 10s").await;
    owner
        .gives(
            "new x cookie=50; post 1 x say late; drop x; quiet events",
            "",
        )
        .await;
    owner.gives("events", "none").await;
    probes.kill(service.pid).await.unwrap();
    probes
        .wait_for("client:remote: on-binder-released 50")
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_loan_ends_with_its_call_and_a_cookie_in_use_again_is_not_released() {
    let probes = Probes::simulated("").await;
    let (owner, _service) = probes.pair().await;
    let script = "quiet events; new x cookie=50; lend 1 x add it 1 2; drop x; \
                  new y cookie=51; drop y; new y cookie=51";
    owner.gives(script, "3").await;
    owner.gives("events", "released 50").await;
}

//! Several hosts that offer one package.

use bindery::{BindOptions, Host, Intent};

use super::*;

fn services(host: &Host) -> usize {
    host.snapshot().services.len()
}

#[tokio::test(flavor = "multi_thread")]
async fn bindings_spread_stay_put_and_move_when_their_host_stops() {
    let (server, package) = (Server::start(""), TestPackage::probe("far"));
    let (one, _) = serving(&server.url(), CONFIG, &package).await;
    let (other, _) = serving(&server.url(), CONFIG, &package).await;
    let (here, _) = client(&server.url(), CONFIG, &["far"]).await;
    let bind = async |number: usize| {
        here.bind(Intent::from("far/svc").data(format!("test:{number}")))
            .await
            .unwrap()
    };

    let mut connections = Vec::new();
    eventually("both hosts are used", async || {
        connections.push(bind(connections.len()).await);
        services(&one) == 1 && services(&other) == 1
    })
    .await;
    for (number, connection) in connections.iter().enumerate() {
        assert_eq!(bind(number).await.binder(), connection.binder());
    }

    one.shutdown().await;
    assert_in_order(&one.log(), &["on-unbind", "on-destroy"]);
    let moved = async || {
        other.snapshot().services[0]
            .bindings
            .iter()
            .flat_map(|it| &it.connections)
            .count()
            == connections.len()
    };
    eventually("all have moved", moved).await;
    for connection in &connections {
        eventually("it answers", async || {
            connection.call::<i32>("add", (1, 1)).await.is_ok()
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn one_name_is_one_instance_for_every_client_even_when_a_host_joins() {
    let server = Server::start("");
    let package = TestPackage::new(
        "package.name = 'far'\n[[service]]\nname = 'svc'\ncomponent = 'probe.wasm'\nexported = true\nisolated = true",
    );
    let bind = async |host: &Host, name: usize| {
        let connection = host
            .bind_with("far/svc", BindOptions::default().instance(name.to_string()))
            .await
            .unwrap();
        connection.ready().await.unwrap();
        connection
    };
    let (one, _) = serving(&server.url(), CONFIG, &package).await;
    let (first, _) = client(&server.url(), CONFIG, &["far"]).await;
    let mut connections = Vec::new();
    for name in 0..8 {
        connections.push(bind(&first, name).await);
    }

    let (other, _) = serving(&server.url(), CONFIG, &package).await;
    let (second, _) = client(&server.url(), CONFIG, &["far"]).await;
    for name in 0..8 {
        connections.push(bind(&second, name).await);
    }
    assert_eq!((services(&one), services(&other)), (8, 0));

    let mut names = 8..;
    eventually("new names reach the new host", async || {
        connections.push(bind(&second, names.next().unwrap()).await);
        services(&other) > 0
    })
    .await;
    assert_eq!(services(&one) + services(&other), names.start);
}

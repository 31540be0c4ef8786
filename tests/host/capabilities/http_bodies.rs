//! Bodies that are large, unfinished or broken, in both versions of HTTP.

use super::server::{Server, Upload};
use super::wasi_user::{Request, WasiUser};

fn servers() -> [Server; 2] {
    [Server::new(), Server::with_tls("h2")]
}

/// Begins an upload, and returns once the server has its first 1,000 bytes.
async fn begin_upload(user: &WasiUser, server: &Server) {
    user.begin(Request::new("POST", server.url("/upload")))
        .await;
    user.gives("write(0, 1000)", "ok").await;
    server.wait_for(|it| it.body == Upload::Open(1000));
}

fn end_of_upload(server: &Server) -> Upload {
    server
        .wait_for(|it| !matches!(it.body, Upload::Open(_)))
        .body
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_may_be_larger_than_memory_and_than_a_message() {
    const LARGE: usize = 24 << 20;
    for server in servers() {
        let limits = "limits = { memory = '8 MiB', message = '1 MiB' }\ntimeouts.call = '1h'";
        let user = WasiUser::with(&(server.grant() + limits)).await;
        let download = Request::new("GET", server.url(&format!("/pattern/{LARGE}")));
        let response = user.fetch(download, 0).await.unwrap();
        assert_eq!((response.length, response.is_pattern), (LARGE, true));

        let upload = Request::new("PUT", server.url("/upload"));
        assert_eq!(user.fetch(upload, LARGE).await.unwrap().text, "whole");
        assert_eq!(end_of_upload(&server), Upload::Whole(LARGE));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_can_be_read_while_its_request_is_still_being_written() {
    for server in servers() {
        let user = WasiUser::with(&server.grant()).await;
        let exchange = user.begin(Request::new("POST", server.url("/echo"))).await;
        for echo in ["01234", "56789", "abcde"] {
            user.gives("write(0, 5)", "ok").await;
            assert_eq!(user.read(exchange, 5).await.unwrap().text, echo);
        }
        user.gives("finish(0)", "ok").await;
        assert_eq!(user.read(exchange, 5).await.unwrap().length, 0);
    }
}

/// hyper takes a GET to have no body, and drops the one that it is given.
#[tokio::test(flavor = "multi_thread")]
async fn a_get_may_finish_its_empty_body_late() {
    for server in servers() {
        let user = WasiUser::with(&server.grant()).await;
        let late = user.begin(Request::new("GET", server.url("/late"))).await;
        // Gives the host every chance to send the first.
        for _ in 0..10 {
            assert_eq!(user.get(&server.url("/")).await, "hello");
        }
        user.gives("write(0, 0)", "ok").await;
        user.gives("finish(0)", "ok").await;
        assert_eq!(user.read(late, 5).await.unwrap().text, "hello");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_get_may_have_a_body() {
    for server in servers() {
        let user = WasiUser::with(&server.grant()).await;
        user.fetch(Request::new("GET", server.url("/upload")), 1000)
            .await
            .unwrap();
        assert_eq!(end_of_upload(&server), Upload::Whole(1000));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stated_length_is_sent_and_must_be_met() {
    let server = Server::new();
    let user = WasiUser::with(&server.grant()).await;
    let stating = |length: &str| Request {
        headers: vec![("content-length".into(), length.into())],
        ..Request::new("POST", server.url("/upload"))
    };
    user.fetch(stating("1000"), 1000).await.unwrap();
    let received = &server.requests()[0];
    assert_eq!(received.headers["content-length"], "1000");
    assert_eq!(received.body, Upload::Whole(1000));

    let error = user.fetch(stating("1001"), 1000).await.unwrap_err();
    assert!(error.starts_with("HttpRequestBodySize"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_response_that_is_cut_off_is_an_error_and_not_an_end() {
    for server in servers() {
        let user = WasiUser::with(&server.grant()).await;
        let error = user
            .fetch(Request::new("GET", server.url("/cut")), 0)
            .await
            .unwrap_err();
        let fitting = [
            "HttpResponseIncomplete",
            "ConnectionTerminated",
            "HttpProtocolError",
        ];
        assert!(fitting.contains(&&*error), "{error}");
        assert_eq!(user.get(&server.url("/")).await, "hello");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_upload_of_a_killed_guest_does_not_look_whole() {
    for server in servers() {
        let user = WasiUser::with(&server.grant()).await;
        begin_upload(&user, &server).await;
        user.host.kill_process("a").await;
        assert_eq!(end_of_upload(&server), Upload::Broken);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nor_does_that_of_a_guest_that_crashes_or_drops_it() {
    // There is no exchange 7, so asking for it is a crash.
    for ending in ["abandon(0)", "abandon(7)"] {
        for server in servers() {
            let user = WasiUser::with(&server.grant()).await;
            begin_upload(&user, &server).await;
            let ended = user.connection.call_wave(ending).await;
            assert_eq!(ended.is_ok(), ending == "abandon(0)");
            assert_eq!(end_of_upload(&server), Upload::Broken, "after {ending}");
        }
    }
}

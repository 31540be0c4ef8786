//! Both directions of `wasi:http`.

use wasip3::http::client;
use wasip3::http::types::{ErrorCode, Fields, Method, Request, Response, Scheme};
use wasip3::{wit_future, wit_stream};

use crate::{Runner, run, show, stream_of};

/// Sends a GET, or a POST if it has a body. Gives the status and the response's body.
pub async fn fetch(url: &str, size: usize) -> Result<String, ErrorCode> {
    let url = url.strip_prefix("http://").unwrap();
    let (authority, path) = url.split_at(url.find('/').unwrap());
    let body = (size > 0).then(|| stream_of(vec![b'x'; size]));
    let (request, _) = Request::new(Fields::new(), body, wit_future::new(|| Ok(None)).1, None);
    let method = if size > 0 { Method::Post } else { Method::Get };
    request.set_method(&method).unwrap();
    request.set_scheme(Some(&Scheme::Http)).unwrap();
    request.set_authority(Some(authority)).unwrap();
    request.set_path_with_query(Some(path)).unwrap();

    let response = client::send(request).await?;
    let status = response.get_status_code();
    let (body, trailers) = Response::consume_body(response, wit_future::new(|| Ok(())).1);
    let body = body.collect().await;
    trailers.await?;
    Ok(format!("{status} {}", show(body)))
}

impl wasip3::exports::http::handler::Guest for Runner {
    /// `/run/SCRIPT` has `+` for each space. `/start/SCRIPT` sends `start` before it runs the script.
    async fn handle(request: Request) -> Result<Response, ErrorCode> {
        let path = request.get_path_with_query().unwrap().replace('+', " ");
        let body = match path[1..].split_once('/') {
            Some(("run", script)) => stream_of(run(script).await.into()),
            Some(("start", script)) => {
                let ((mut writer, reader), script) = (wit_stream::new(), script.to_owned());
                wasip3::spawn_local(async move {
                    writer.write_all("start ".into()).await;
                    writer.write_all(run(&script).await.into()).await;
                });
                reader
            }
            None if path == "/echo" => {
                Request::consume_body(request, wit_future::new(|| Ok(())).1).0
            }
            _ => return Err(ErrorCode::InternalError(Some("no such page".into()))),
        };
        Ok(Response::new(Fields::new(), Some(body), wit_future::new(|| Ok(None)).1).0)
    }
}

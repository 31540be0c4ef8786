//! The handler. The first part of the path says what it does, and `+` in the rest is a space.

use wasip2::exports::http::incoming_handler::Guest;
use wasip2::http::types::*;

use crate::{Worker, run};

wasip2::http::proxy::export!(Worker);

impl Guest for Worker {
    fn handle(request: IncomingRequest, out: ResponseOutparam) {
        let path = request.path_with_query().unwrap().replace('+', " ");
        let (name, rest) = path[1..].split_once(['/', '?']).unwrap_or((&path[1..], ""));
        let length = |bytes: usize| [("content-length".into(), bytes.to_string().into())];
        match name {
            "run" => {
                let value = run(rest);
                respond(out, 200, &length(value.len()), [value.into()]);
            }
            "status" => respond(out, rest.parse().unwrap(), &[], [b"text".into()]),
            "head" => {
                let (method, authority) = (request.method(), request.authority().unwrap());
                let text = format!("{method:?} {authority} {path}");
                respond(out, 200, &request.headers().entries(), [text.into()]);
            }
            "echo" => {
                let body = request.consume().unwrap();
                let stream = body.stream().unwrap();
                respond(
                    out,
                    200,
                    &[],
                    std::iter::from_fn(|| stream.blocking_read(4096).ok()),
                );
            }
            "read" => {
                let body = request.consume().unwrap();
                let stream = body.stream().unwrap();
                let chunks = std::iter::from_fn(|| stream.blocking_read(1 << 16).ok());
                let total: usize = chunks.map(|it| it.len()).sum();
                respond(out, 200, &[], [total.to_string().into()]);
            }
            "endless" => respond(out, 200, &[], std::iter::repeat(vec![b'x'; 4096])),
            // Each part of the path is a script, whose value is sent as soon as it is known.
            "parts" => respond(out, 200, &[], rest.split('/').map(|it| run(it).into())),
            "short" => {
                let response = OutgoingResponse::new(Fields::from_list(&length(9)).unwrap());
                std::mem::forget(response.body().unwrap());
                ResponseOutparam::set(out, Ok(response));
            }
            "crash-after" => {
                respond(out, 200, &[], [b"whole".into()]);
                panic!("after the response");
            }
            "error" => ResponseOutparam::set(out, Err(ErrorCode::InternalError(None))),
            "forget" => std::mem::forget(out),
            _ => respond(out, 404, &[], []),
        }
    }
}

fn respond(
    out: ResponseOutparam,
    status: u16,
    headers: &[(String, Vec<u8>)],
    chunks: impl IntoIterator<Item = Vec<u8>>,
) {
    let response = OutgoingResponse::new(Fields::from_list(headers).unwrap());
    response.set_status_code(status).unwrap();
    let body = response.body().unwrap();
    ResponseOutparam::set(out, Ok(response));
    let stream = body.write().unwrap();
    for chunk in chunks {
        if stream.blocking_write_and_flush(&chunk).is_err() {
            return println!("cannot write");
        }
    }
    drop(stream);
    OutgoingBody::finish(body, None).unwrap();
}

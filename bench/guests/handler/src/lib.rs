//! A small HTTP handler.

use wasip2::exports::http::incoming_handler::Guest;
use wasip2::http::types::{
    Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam,
};

wasip2::http::proxy::export!(Handler);

struct Handler;

impl Guest for Handler {
    fn handle(request: IncomingRequest, out: ResponseOutparam) {
        let text = format!(
            "Hello from {}\n",
            request.path_with_query().unwrap_or_default()
        );
        let length = ("content-length".into(), text.len().to_string().into());
        let response = OutgoingResponse::new(Fields::from_list(&[length]).unwrap());
        let body = response.body().unwrap();
        ResponseOutparam::set(out, Ok(response));
        // The load generator hangs up when its time is over.
        if body
            .write()
            .unwrap()
            .blocking_write_and_flush(text.as_bytes())
            .is_ok()
        {
            OutgoingBody::finish(body, None).unwrap();
        }
    }
}

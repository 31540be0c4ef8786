//! An ordinary `wasi:http` handler, which calls another service.

use wstd::http::{Body, Error, Request, Response, StatusCode};

wit_bindgen::generate!({ path: "../wit", world: "pages" });

#[wstd::http_server]
async fn main(request: Request<Body>) -> Result<Response<Body>, Error> {
    let response = Response::builder();
    Ok(match request.uri().path() {
        "/" => {
            let visits = example::site::visits::count();
            response.body(format!("You are visitor {visits}.\n").into())?
        }
        "/echo" => response.body(request.into_body())?,
        _ => response.status(StatusCode::NOT_FOUND).body(Body::empty())?,
    })
}

//! The requests of the OCI distribution protocol, for one repository.
//!
//! They are written here because oci-client reads manifests, tokens and errors without a bound.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use reqwest::header::{ACCEPT, CONTENT_LENGTH, CONTENT_TYPE, LOCATION, RANGE};
use reqwest::{Body, StatusCode};

use super::digest::Digest;
use super::layout::{self, Descriptor, MAX_MANIFEST_BYTES};
use super::retry::{retrying, transient};
use super::session::{Pace, Session};

const UPLOAD_CHUNK_BYTES: usize = 64 << 10;

pub struct Client(pub Session);

impl Client {
    /// `place` is `manifests/…` or `referrers/…`. None if the registry has nothing there.
    pub async fn manifest(&mut self, place: &str) -> Result<Option<Vec<u8>>> {
        let types = [layout::MANIFEST, layout::INDEX, layout::DOCKER_MANIFEST].join(", ");
        let session = &mut self.0;
        retrying(async || {
            let response = session
                .send(place, 0, |http, url| http.get(url).header(ACCEPT, &types))
                .await?;
            if response.status() == StatusCode::NOT_FOUND {
                return Ok(None);
            }
            let response = session.accept(response).await?;
            (session.read(response, MAX_MANIFEST_BYTES, "manifest").await).map(Some)
        })
        .await
    }

    /// Fills the empty `file`, and checks it. After a cut it asks only for the rest.
    pub async fn download(
        &mut self,
        blob: &Descriptor,
        mut file: &File,
        bar: &ProgressBar,
    ) -> Result<()> {
        let Descriptor { digest, size, .. } = blob;
        let (session, place, start) = (&mut self.0, format!("blobs/{digest}"), bar.position());
        let mut length = 0;
        retrying(async || {
            let range = (length > 0).then(|| format!("bytes={length}-"));
            let response = session.send(&place, 0, |http, url| {
                range
                    .iter()
                    .fold(http.get(url), |it, range| it.header(RANGE, range))
            });
            let response = response.await?;
            let mut response = session.accept(response).await?;
            if response.status() != StatusCode::PARTIAL_CONTENT {
                length = 0;
                file.set_len(0).and_then(|()| file.rewind())?;
            }
            let mut pace = Pace::new();
            while let Some(chunk) = session.next_chunk(&mut response, &mut pace).await? {
                length += chunk.len() as u64;
                ensure!(
                    length <= *size,
                    "the registry sent more than the {size} bytes of {digest}"
                );
                file.write_all(&chunk)
                    .context("cannot write to the cache")?;
                bar.set_position(start + length);
            }
            match length == *size {
                true => Ok(()),
                false => Err(transient(format!(
                    "only {length} of the {size} bytes of {digest} came"
                ))),
            }
        })
        .await?;
        file.rewind()?;
        let actual = Digest::of_reader(file)?;
        ensure!(
            actual == *digest,
            "what the registry sent for {digest} has the digest {actual}"
        );
        Ok(file.rewind()?)
    }

    /// Does nothing if the repository has the blob already.
    pub async fn upload(&mut self, blob: &Descriptor, file: File, bar: &ProgressBar) -> Result<()> {
        let Descriptor { digest, size, .. } = blob;
        let (session, file, start) = (&mut self.0, Arc::new(file), bar.position());
        retrying(async || {
            let place = format!("blobs/{digest}");
            let known = session.send(&place, 0, |http, url| http.head(url)).await?;
            if known.status().is_success() {
                return Ok(());
            }
            let begun = session
                .send("blobs/uploads/", 0, |http, url| {
                    http.post(url).header(CONTENT_LENGTH, 0)
                })
                .await?;
            let begun = session.accept(begun).await?;
            let location = begun
                .headers()
                .get(LOCATION)
                .and_then(|it| it.to_str().ok());
            let location = location.and_then(|it| begun.url().join(it).ok());
            let mut location = location.context("the registry did not say where to upload")?;
            location
                .query_pairs_mut()
                .append_pair("digest", &digest.to_string());
            let sent = session.send(location.as_str(), *size, |http, url| {
                bar.set_position(start);
                let request = http
                    .put(url)
                    .header(CONTENT_TYPE, "application/octet-stream");
                request
                    .header(CONTENT_LENGTH, *size)
                    .body(body_of(file.clone(), bar.clone()))
            });
            let sent = sent.await?;
            session.accept(sent).await.map(drop)
        })
        .await?;
        bar.set_position(start + size);
        Ok(())
    }

    pub async fn put_manifest(&mut self, tag: &str, manifest: &[u8]) -> Result<()> {
        let (session, place) = (&mut self.0, format!("manifests/{tag}"));
        retrying(async || {
            let sent = session.send(&place, manifest.len() as u64, |http, url| {
                http.put(url)
                    .header(CONTENT_TYPE, layout::MANIFEST)
                    .body(manifest.to_vec())
            });
            let sent = sent.await?;
            session.accept(sent).await.map(drop)
        })
        .await
    }
}

fn body_of(file: Arc<File>, bar: ProgressBar) -> Body {
    let mut offset = 0;
    let chunks = std::iter::from_fn(move || {
        let mut chunk = vec![0; UPLOAD_CHUNK_BYTES];
        let read = file.read_at(&mut chunk, offset).map(|count| {
            offset += count as u64;
            bar.inc(count as u64);
            chunk.truncate(count);
            (count > 0).then_some(chunk)
        });
        read.transpose()
    });
    Body::wrap_stream(futures::stream::iter(chunks))
}

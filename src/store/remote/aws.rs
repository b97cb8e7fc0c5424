//! A bucket in S3 or a store that speaks its protocol, through the `object_store` crate.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, AwsCredential, Checksum};
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path as Key;
use object_store::{
    BackoffConfig, ClientOptions, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutPayload,
    RetryConfig, StaticCredentialProvider,
};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use super::bucket::{BATCH, Bucket, Entry, Fault, Pending};
use super::settings::{Keys, Settings};
use crate::error::{Error, Result};

/// Retries take a few seconds in all, so that a dead endpoint is soon reported.
const RETRIES: usize = 8;
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const SILENCE: Duration = Duration::from_secs(60);

pub struct Aws {
    store: AmazonS3,
    secrets: Arc<[String]>,
    /// Each request in flight needs a connection, whose buffer grows to about 400 KB.
    turns: Arc<Semaphore>,
    /// Taken only when dropped.
    runtime: Option<Runtime>,
}

impl Aws {
    pub fn connect(bucket: &str, settings: Settings) -> Result<Self> {
        // This fails only if the program has chosen a provider already.
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange; see docs/s3.md")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let secrets: Arc<[String]> = settings.secrets().into();
        let is_plain = settings.endpoint.as_ref().is_some_and(|it| it.starts_with("http://"));
        let client = ClientOptions::new()
            .with_allow_http(is_plain)
            .with_no_system_certificates(is_plain)
            .with_timeout_disabled()
            .with_read_timeout(SILENCE);
        let backoff = BackoffConfig { max_backoff: LONGEST_PAUSE, ..BackoffConfig::default() };
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(bucket)
            .with_client_options(client)
            .with_retry(RetryConfig { backoff, max_retries: RETRIES, retry_timeout: SILENCE });
        if let Some(Keys { id, secret, token }) = settings.keys {
            let keys = AwsCredential { key_id: id, secret_key: secret, token };
            builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(keys)));
        }
        builder = builder.with_region(settings.region.as_deref().unwrap_or("us-east-1"));
        // Signing a request takes this hash anyway. Without one, a store must make a checksum itself.
        if settings.has_checksums {
            builder = builder.with_checksum_algorithm(Checksum::SHA256);
        }
        if let Some(endpoint) = settings.endpoint {
            builder = builder.with_config(AmazonS3ConfigKey::S3Endpoint, endpoint);
        }
        let failed = |why: String| Error::Failed(format!("cannot start the S3 client: {why}"));
        let store = builder.build().map_err(|error| failed(cause(&error, &secrets)))?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
        let runtime = runtime.map_err(|error| failed(error.to_string()))?;
        Ok(Self { store, secrets, turns: Semaphore::new(BATCH).into(), runtime: Some(runtime) })
    }

    fn start<T, F>(&self, key: &str, request: impl FnOnce(AmazonS3, Key) -> F) -> Pending<T>
    where
        T: Clone + Send + Sync + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let ((pending, promise), secrets) = (Pending::new(), Arc::clone(&self.secrets));
        // `parse` keeps the key as it is, where `from` would encode it a second time.
        let reply = Key::parse(key).map(|key| request(self.store.clone(), key));
        if let Some(runtime) = &self.runtime {
            let turns = Arc::clone(&self.turns);
            runtime.spawn(async move {
                let _turn = turns.acquire().await;
                let reply = async { reply?.await }.await;
                promise.keep(reply.map_err(|error| fault(&error, &secrets)));
            });
        }
        pending
    }
}

impl Drop for Aws {
    fn drop(&mut self) {
        // A plain drop would panic in a caller's own asynchronous code.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Bucket for Aws {
    fn head(&self, key: &str) -> Pending<Entry> {
        self.start(key, |store, key| async move { store.head(&key).await.map(entry) })
    }

    fn list(&self, prefix: &str) -> Pending<Vec<Entry>> {
        self.start(prefix, |store, prefix| store.list(Some(&prefix)).map_ok(entry).try_collect())
    }

    fn get(&self, entry: &Entry, range: Range<u64>) -> Pending<Bytes> {
        let options = GetOptions::new().with_if_match(entry.tag.clone()).with_range(Some(range));
        self.start(&entry.key, |store, key| async move {
            store.get_opts(&key, options).await?.bytes().await
        })
    }

    fn put_empty(&self, key: &str) -> Pending<()> {
        self.start(
            key,
            |store, key| async move { store.put(&key, PutPayload::new()).await.map(drop) },
        )
    }

    fn delete(&self, key: &str) -> Pending<()> {
        self.start(key, |store, key| async move { store.delete(&key).await })
    }

    fn begin_upload(&self, key: &str) -> Pending<String> {
        self.start(key, |store, key| async move { store.create_multipart(&key).await })
    }

    fn put_part(&self, key: &str, upload: &str, index: usize, part: Bytes) -> Pending<String> {
        let upload = upload.to_owned();
        self.start(key, |store, key| async move {
            Ok(store.put_part(&key, &upload, index, part.into()).await?.content_id)
        })
    }

    fn complete_upload(&self, key: &str, upload: &str, parts: Vec<String>) -> Pending<()> {
        let upload = upload.to_owned();
        let parts = parts.into_iter().map(|content_id| PartId { content_id }).collect();
        self.start(key, |store, key| async move {
            store.complete_multipart(&key, &upload, parts).await.map(drop)
        })
    }

    fn abort_upload(&self, key: &str, upload: &str) -> Pending<()> {
        let upload = upload.to_owned();
        self.start(key, |store, key| async move { store.abort_multipart(&key, &upload).await })
    }
}

fn entry(meta: ObjectMeta) -> Entry {
    Entry { key: meta.location.into(), size: meta.size, tag: meta.e_tag }
}

fn fault(error: &object_store::Error, secrets: &[String]) -> Fault {
    use object_store::Error::*;
    let cause = cause(error, secrets);
    match error {
        NotFound { .. } => Fault::Missing,
        PermissionDenied { .. } | Unauthenticated { .. } => Fault::Denied,
        Precondition { .. } => Fault::Changed,
        // The crate does not sort the failures of a listing.
        _ if cause.contains("404 Not Found") => Fault::Missing,
        _ if cause.contains("403 Forbidden") => Fault::Denied,
        _ => Fault::Other(format!(
            "the request to the store failed ({cause}); check the endpoint and region, or try again"
        )),
    }
}

/// The innermost cause. Outer ones quote the URL, and a reply's body may quote the keys, so only
/// its error code is kept.
fn cause(error: &dyn std::error::Error, secrets: &[String]) -> String {
    let text = std::iter::successors(Some(error), |it| it.source()).last().unwrap_or(error);
    let text = secrets.iter().fold(text.to_string(), |text, secret| text.replace(secret, "***"));
    let code = text.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
    let start = text.split(['<', '\n']).next().unwrap_or_default().chars().take(200);
    let text: String = start.chain(code.unwrap_or_default().chars().take(60)).collect();
    text.trim_end_matches([':', ' ']).to_owned()
}

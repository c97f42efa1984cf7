//! HTTP over TLS, with a bound on every connection, body and wait.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::body::{Failure, Room};
use super::deciders::{Deciders, LastWord, Waiting};
use super::metrics::Metrics;
use super::protocol::{Answer, Request};
use super::review::{Attempt, Effort};
use super::{Reviewer, log};

const MAX_CONNECTIONS: usize = 512;
/// Each has a connection to Buildkite.
const MAX_REVIEWS: usize = 256;
/// Kubernetes itself takes no object of over 3 MiB.
const MAX_BODY_BYTES: usize = 4 << 20;
const LARGE_BODIES: usize = 4;
/// For looking up Buildkite's address.
const LOOKUP_THREADS: usize = 2;
const MAX_HEAD_BYTES: usize = 32 << 10;

/// For each of the handshake, a connection's first request, and a body.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than Kubernetes keeps an idle connection, so that it never writes to one that we close.
const IDLE_TIMEOUT: Duration = Duration::from_secs(100);
/// Shorter than Kubernetes' default for a webhook, so that it gets our answer.
const REVIEW_TIMEOUT: Duration = Duration::from_secs(8);
/// How much longer a job may take that is being recorded when that time is up.
const LAST_WORD_TIMEOUT: Duration = Duration::from_millis(1500);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(15);

type Response = hyper::Response<Full<Bytes>>;

struct Server {
    reviewer: Reviewer,
    metrics: Metrics,
    reviews: Arc<Semaphore>,
    deciders: Deciders,
    bodies: Room,
}

/// Serves until SIGTERM or SIGINT, and then until the reviews under way are answered.
pub fn serve(address: SocketAddr, reviewer: Reviewer) -> Result<()> {
    let server = Arc::new(Server {
        deciders: Deciders::new()?,
        reviewer,
        metrics: Metrics::default(),
        reviews: Arc::new(Semaphore::new(MAX_REVIEWS)),
        bodies: Room::new(LARGE_BODIES, MAX_BODY_BYTES),
    });
    let watcher = server.clone();
    thread::Builder::new().spawn(move || watcher.reviewer.files.watch())?;
    let runtime = Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(LOOKUP_THREADS)
        .build()?;
    let result = runtime.block_on(listen(address, server));
    runtime.shutdown_background();
    result
}

async fn listen(address: SocketAddr, server: Arc<Server>) -> Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}"))?;
    log(&format!("listening on {}", listener.local_addr()?));

    let connections = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let mut shutdown = GracefulShutdown::new();
    loop {
        let next = async {
            let stream = listener.accept().await?.0;
            if connections.available_permits() == 0 {
                // Idle connections would keep this one out. Each closes once it has no request under way.
                tokio::spawn(std::mem::take(&mut shutdown).shutdown());
            }
            anyhow::Ok((connections.clone().acquire_owned().await?, stream))
        };
        let accepted = tokio::select! {
            accepted = next => accepted,
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        };
        match accepted {
            Ok((permit, stream)) => {
                let connection = server.clone().connection(stream, shutdown.watcher());
                tokio::spawn(async { (connection.await, permit) });
            }
            Err(error) => {
                log(&format!("warning: cannot accept a connection: {error}"));
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    log("stopping, once the reviews under way are answered");
    tokio::spawn(shutdown.shutdown());
    let _ = timeout(
        DRAIN_TIMEOUT,
        connections.acquire_many(MAX_CONNECTIONS.try_into()?),
    )
    .await;
    Ok(())
}

impl Server {
    /// A connection's errors are its client's to report.
    async fn connection(self: Arc<Self>, stream: TcpStream, shutdown: Watcher) {
        let _ = stream.set_nodelay(true);
        let handshake = TlsAcceptor::from(self.reviewer.files.tls()).accept(stream);
        let Ok(Ok(stream)) = timeout(CLIENT_TIMEOUT, handshake).await else {
            return;
        };
        let has_request = Arc::new(AtomicBool::new(false));
        let service = service_fn(|request| {
            has_request.store(true, Ordering::Relaxed);
            let server = self.clone();
            async { Ok::<_, Infallible>(server.respond(request).await) }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service);
        let stays_silent = async {
            sleep(CLIENT_TIMEOUT).await;
            if has_request.load(Ordering::Relaxed) {
                std::future::pending().await
            }
        };
        tokio::select! {
            _ = shutdown.watch(connection) => {}
            () = stays_silent => {}
        }
    }

    async fn respond(self: Arc<Self>, request: hyper::Request<Incoming>) -> Response {
        let Reviewer { files, queues, .. } = &self.reviewer;
        match (request.method(), request.uri().path()) {
            (&Method::POST, "/validate") => match self.read(request.into_body()).await {
                Ok(request) => self.validate(request).await,
                Err(response) => *response,
            },
            (_, "/validate") => plain(StatusCode::METHOD_NOT_ALLOWED, "use POST\n"),
            (_, "/healthz") => plain(StatusCode::OK, "ok\n"),
            (_, "/readyz") if files.rules().can_serve(queues) => plain(StatusCode::OK, "ok\n"),
            (_, "/readyz") => plain(
                StatusCode::SERVICE_UNAVAILABLE,
                "the policy's snapshot cannot be read\n",
            ),
            (_, "/metrics") => plain(StatusCode::OK, self.metrics.text(files, queues)),
            _ => plain(
                StatusCode::NOT_FOUND,
                "there is only /validate, /healthz, /readyz and /metrics\n",
            ),
        }
    }

    async fn read(&self, body: Incoming) -> Result<Request, Box<Response>> {
        let refusal = |status, why: &str| Box::new(plain(status, format!("{why}\n")));
        match timeout(CLIENT_TIMEOUT, self.bodies.read(body)).await {
            Ok(Ok(body)) => Request::parse(&body.bytes).ok_or_else(|| {
                refusal(
                    StatusCode::BAD_REQUEST,
                    "the body is not an AdmissionReview of admission.k8s.io/v1",
                )
            }),
            Ok(Err(Failure::TooLarge)) => Err(refusal(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the body is larger than 4 MiB",
            )),
            Ok(Err(Failure::BrokenOff(_))) | Err(_) => Err(refusal(
                StatusCode::REQUEST_TIMEOUT,
                "the whole body did not come in time",
            )),
        }
    }

    async fn validate(self: Arc<Self>, request: Request) -> Response {
        let (start, uid) = (Instant::now(), request.uid.clone());
        let waiting = Waiting(LastWord::default());
        let mut review = pin!(self.clone().review(request, waiting.0.clone()));
        let answer = match timeout_at(start + REVIEW_TIMEOUT, &mut review).await {
            Ok(answer) => answer,
            Err(_) if waiting.0.take() => None,
            Err(_) => timeout(LAST_WORD_TIMEOUT, review).await.unwrap_or(None),
        };
        let answer = answer.unwrap_or_else(|| self.reviewer.give_up("the review took too long"));
        self.metrics.count(&answer, start.elapsed());
        response(
            StatusCode::OK,
            "application/json",
            answer.to_review(&uid).to_string(),
        )
    }

    async fn review(self: Arc<Self>, request: Request, last_word: LastWord) -> Option<Answer> {
        let permit = self.reviews.clone().acquire_owned().await.ok()?;
        let lookup = self.reviewer.look_up(request, permit).await;
        let server = self.clone();
        let word = last_word.clone();
        let first_try = if lookup.is_large() {
            self.deciders.slow(move || {
                let pending = server.reviewer.read(lookup);
                server.reviewer.attempt(pending, Effort::Full, &word)
            })
        } else {
            self.deciders.usual(move || {
                let pending = server.reviewer.read(lookup);
                server.reviewer.attempt(pending, Effort::Usual, &word)
            })
        };
        let mut attempt = first_try.await.ok()?;

        if let Attempt::NeedsFullEffort(pending) = attempt {
            let server = self.clone();
            let second_try = self
                .deciders
                .slow(move || server.reviewer.attempt(pending, Effort::Full, &last_word));
            attempt = second_try.await.ok()?;
        }
        match attempt {
            Attempt::Answered(answer) => Some(answer),
            Attempt::TooLate | Attempt::NeedsFullEffort(_) => None,
        }
    }
}

fn plain(status: StatusCode, body: impl Into<Bytes>) -> Response {
    response(status, "text/plain; version=0.0.4; charset=utf-8", body)
}

fn response(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}

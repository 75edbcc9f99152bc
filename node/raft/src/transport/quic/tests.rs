//! Real endpoints on loopback.

use bytes::{Bytes, BytesMut};

use super::*;

fn transport(secret: &str, protocol: &[u8]) -> Quic {
    let secret = Secret::parse(&secret.repeat(32)).unwrap();
    Quic::bind_speaking(([127, 0, 0, 1], 0).into(), &secret, protocol).unwrap()
}

async fn open(from: &Quic, to: &Quic, lane: Lane) -> Result<Stream> {
    from.open(&to.local_address(), lane).await
}

/// Both ends of a stream that has carried one frame.
async fn conversation(from: &Quic, to: &Quic, lane: Lane) -> (Stream, Stream) {
    let mut near = open(from, to, lane).await.unwrap();
    near.send("hello".into()).await.unwrap();
    let mut far = to.accept().await.unwrap();
    assert_eq!(far.receive().await.unwrap().unwrap(), "hello");
    (near, far)
}

#[tokio::test]
async fn frames_arrive_whole_and_in_order_after_their_sender_is_dropped() {
    let (one, two) = (transport("a", PROTOCOL), transport("a", PROTOCOL));
    let (mut near, mut far) = conversation(&one, &two, Lane::Calls).await;
    let frames = [0, 1, 300_000, 5].map(|length| (0..length).map(|at: u32| (at % 251) as u8).collect::<Bytes>());
    for frame in &frames {
        far.send(frame.clone()).await.unwrap();
    }
    drop(far);
    for frame in frames {
        assert_eq!(near.receive().await.unwrap(), Some(frame));
    }
    assert_eq!(near.receive().await.unwrap(), None);
}

#[tokio::test]
async fn a_frame_that_was_cut_short_is_an_error_at_both_ends() {
    let (one, two) = (transport("a", PROTOCOL), transport("a", PROTOCOL));
    let (mut near, mut far) = conversation(&one, &two, Lane::Bulk).await;
    assert!(near.send(vec![0; 8 << 20].into()).now_or_never().is_none(), "it is larger than the window");
    assert!(near.send("more".into()).await.is_err());
    drop(near);
    assert!(far.receive().await.unwrap_err().message.contains("cut short"));
}

#[tokio::test]
async fn one_end_learns_that_the_other_has_left() {
    let (one, two) = (transport("a", PROTOCOL), transport("a", PROTOCOL));
    let (near, mut far) = conversation(&one, &two, Lane::Control).await;
    assert!(far.abandoned().now_or_never().is_none());
    drop(near);
    timeout(Duration::from_secs(30), far.abandoned()).await.unwrap();
}

#[tokio::test]
async fn a_peer_with_another_secret_or_protocol_is_refused() {
    let member = transport("a", PROTOCOL);
    for (stranger, cause) in [(transport("b", PROTOCOL), "secret"), (transport("a", b"volans/1"), "version")] {
        for (from, to) in [(&stranger, &member), (&member, &stranger)] {
            let error = open(from, to, Lane::Control).await.err().unwrap();
            assert_eq!(error.kind, ErrorKind::Forbidden, "{error}");
            assert!(error.message.contains(cause), "{error}");
        }
    }
    assert!(member.accept().now_or_never().is_none());
}

#[tokio::test]
async fn a_silent_peer_is_unavailable() {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let error = transport("a", PROTOCOL).open(&address, Lane::Calls).await.err().unwrap();
    assert_eq!(error.kind, ErrorKind::Unavailable);
    assert!(error.message.contains(&address));
}

#[tokio::test]
async fn closing_ends_the_streams_and_the_arrivals() {
    let (one, two) = (transport("a", PROTOCOL), transport("a", PROTOCOL));
    let (mut near, _far) = conversation(&one, &two, Lane::Calls).await;
    two.close().await;
    assert!(two.accept().await.is_none());
    assert_eq!(near.receive().await.unwrap_err().kind, ErrorKind::Unavailable);
}

#[test]
fn a_length_past_the_limit_is_refused_before_its_bytes_arrive() {
    let mut received = BytesMut::from(&u32::MAX.to_be_bytes()[..]);
    assert_eq!(stream::take_frame(&mut received).unwrap_err().kind, ErrorKind::Limit);
}

#[test]
fn a_secret_is_long_and_new_each_time() {
    assert!(Secret::parse("password").is_err());
    let text = Secret::generate().unwrap();
    assert_ne!(text, Secret::generate().unwrap());
    assert_eq!(Secret::parse(&format!("{text}\n")).unwrap().derive("x"), Secret::parse(&text).unwrap().derive("x"));
}

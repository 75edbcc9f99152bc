//! The time by which data may be deleted.
//!
//! A wall clock that is set ahead by mistake, if only for seconds, would expire data that has months left. So a jump
//! ahead is believed only once it has lasted. Until then, time goes on from before the jump by the monotonic clock.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Two clocks that differ by no more than this agree.
const TOLERANCE_MS: i64 = 2000;
const PROBATION: Duration = Duration::from_secs(5 * 60);

pub(super) struct TrustedClock {
    started: Instant,
    state: Mutex<State>,
}

/// An offset is the wall clock less the monotonic one, in milliseconds.
struct State {
    trusted_offset: i64,
    /// The offset since a jump ahead, and when it was first seen.
    jump: Option<(i64, Instant)>,
}

impl TrustedClock {
    pub(super) fn new(wall: i64) -> Self {
        Self { started: Instant::now(), state: Mutex::new(State { trusted_offset: wall, jump: None }) }
    }

    /// Never later than `wall`, the wall clock's present reading.
    pub(super) fn now(&self, wall: i64) -> i64 {
        let (elapsed, state) = (self.started.elapsed().as_millis() as i64, &mut *self.state.lock());
        let offset = wall.saturating_sub(elapsed);
        let is_ahead = offset.saturating_sub(state.trusted_offset) > TOLERANCE_MS;
        match state.jump.filter(|(jumped_to, _)| offset.abs_diff(*jumped_to) <= TOLERANCE_MS as u64) {
            None if is_ahead => {
                let seconds = offset.saturating_sub(state.trusted_offset) / 1000;
                tracing::warn!(seconds, "the clock has jumped ahead; no data expires by it until it has stayed so");
                state.jump = Some((offset, Instant::now()));
            }
            Some((_, since)) if is_ahead && since.elapsed() < PROBATION => {}
            _ => *state = State { trusted_offset: offset, jump: None },
        }
        state.trusted_offset.saturating_add(elapsed)
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    const YEAR: i64 = 365 * 86_400_000;

    #[tokio::test(start_paused = true)]
    async fn a_jump_ahead_is_believed_only_once_it_has_lasted() {
        let clock = TrustedClock::new(0);
        advance(Duration::from_secs(10)).await;
        assert_eq!([clock.now(10_500), clock.now(YEAR)], [10_500, 10_500]);
        advance(Duration::from_secs(3)).await;
        assert_eq!([clock.now(YEAR + 3000), clock.now(13_500)], [13_500, 13_500]);

        assert_eq!(clock.now(YEAR), 13_500);
        advance(PROBATION - Duration::from_secs(1)).await;
        assert_eq!(clock.now(YEAR + 299_000), 312_500);
        advance(Duration::from_secs(1)).await;
        assert_eq!(clock.now(YEAR + 300_000), YEAR + 300_000);
        assert_eq!(clock.now(5), 5, "a jump back deletes nothing, and is believed at once");
    }
}

use super::{Degrees, Problem, Setting, cost};
use crate::field::Seed;

pub fn setting(problem: Problem, k: usize, secrecy: usize, privacy: usize) -> Setting {
    Setting { problem, k, column_bands: 1, secrecy, privacy }
}

#[test]
fn every_family_meets_the_lemma_with_the_papers_threshold() {
    let mut random = Seed::insecure(1).stream(0);
    for _ in 0..500 {
        // The paper's K, L and M.
        let k = random.within(1..=5);
        let l = random.within(1..=5);
        let m = random.within(1..=5);
        let secrecy = random.within(1..=5);
        let privacy = random.within(1..=5);

        for problem in [Problem::Own, Problem::Stored] {
            let setting = setting(problem, k, secrecy, privacy);

            // Folding a left-hand shard widens its mask by K − 1.
            let s = if problem == Problem::Stored { k + secrecy - 1 } else { secrecy };
            let t = privacy;
            let expected = [
                (l + 1) * (k * m + k + t - 1) + s - k - t,
                (m + 1) * (l * k + s) + k + t - s - 2,
                2 * l * k * m + k + s + t - 2,
            ];

            let families = Degrees::families(setting, [l, m]);
            assert!(families.iter().all(|family| family.check(setting, [l, m]).is_ok()));
            assert_eq!(families.map(|family| family.threshold(setting)), expected);

            let best = Degrees::best(setting, [l, m]).threshold(setting);
            assert_eq!(Some(best), expected.into_iter().min());
        }
    }
}

#[test]
fn a_collision_is_named() {
    let degrees = Degrees { left: vec![0, 1], right: vec![0, 2] };
    let error = degrees.check(setting(Problem::Own, 2, 1, 1), [1, 1]).unwrap_err().to_string();
    assert!(error.contains("x^1, but x^1 of A's mask times x^0 of B's band 1"), "{error}");
}

#[test]
fn collusion_frontiers_are_the_papers() {
    let frontier = |problem| cost::collusion_frontier(setting(problem, 6, 1, 1), [3, 3], 100);
    assert_eq!(frontier(Problem::Own), [21, 18, 15, 12, 9, 6, 3, 2, 1, 1, 1]);
    assert_eq!(frontier(Problem::Stored), [6, 3, 2, 1, 1, 1]);
}

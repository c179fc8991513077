//! Real input: 569 patients, four models and three wards.

use crate::sandbox::{ROOT, Sandbox, errors, numbers, times};

#[test]
fn every_model_is_accurate_on_both_problems() {
    for (precision, tolerance) in [("single", 1e-5), ("double", 1e-10)] {
        let sandbox = Sandbox::new();
        sandbox
            .ok(&format!(
                "privmul store $DATA/clinic/models/*.csv -n 8 -k 2 --precision {precision} -o lib"
            ))
            .says("--balance shared");
        sandbox.ok("privmul store $DATA/clinic/wards --left-of lib -o lib-left");
        let read =
            |name: &str| numbers(&sandbox.text(&format!("{ROOT}/testdata/clinic/{name}.csv")));
        let wards = ["east", "north", "west"].map(|ward| {
            (format!("wards/{ward}"), format!("--left-library lib-left --left-pick {ward}"))
        });
        for model in ["components", "discriminant", "logistic", "ridge"] {
            for (file, flags) in wards
                .iter()
                .chain([&("patients".into(), "--matrix $DATA/clinic/patients.csv".into())])
            {
                let script = format!(
                    "privmul query --library lib --pick {model} {flags} --ticket t -o - | privmul \
                     serve-compute lib*/*.shard | privmul decode --ticket t --report report"
                );
                let (relative, absolute) = errors(
                    &numbers(&sandbox.ok(&script).out),
                    &times(&read(file), &read(&format!("models/{model}"))),
                );
                assert!(relative <= tolerance, "{model} on {file}: {relative}");
                assert!(absolute <= sandbox.json("report")["error_bound"].as_f64().unwrap());
            }
        }
    }
}

#[test]
fn the_first_patient_scores_20_5278_with_two_servers_absent() {
    let scores = Sandbox::new().ok("privmul store $DATA/clinic/models -n 8 -k 2 -o lib
        ask --pick logistic --matrix $DATA/clinic/patients.csv; serve 1 2 3 5 7 8; privmul decode \
                                    --ticket t r?");
    assert!(
        scores.out.starts_with("patient,malignancy score\np001,20.5278"),
        "{}",
        &scores.out[..80]
    );
    assert_eq!(scores.says("not verified").out.lines().count(), 570);
}

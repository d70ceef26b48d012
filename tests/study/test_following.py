from obscov.study.following import Following


def test_the_share_follows_the_epochs_and_leaves_constructed_networks_out():
    run, ended = Following(), "Finished jobid: 1 (Rule: train_lstm)"
    shares = []
    for line in [
        *("Job stats:", "train_lstm 3", "total 3"),
        *("[train_lstm a wired] epoch 0 of 0: validation loss 1", ended),
        "[train_lstm a first] epoch 8 of 16: validation loss 1",
        "[train_lstm a second] epoch 4 of 16: validation loss 1",
        *(ended, ended),  # both stop early
    ]:
        run.read(line)
        shares.append(run.share)
    assert shares[4:] == [0, 0.25, 0.375, 0.5, 1]
    assert shares == sorted(shares)

package farside

import "testing"

func TestRecentForgetsOnlyWhatIsIdle(t *testing.T) {
	const hour = int64(Lifetime / 3)
	var r Recent[string, int]
	r.Advance(1000 * hour)
	r.Put("idle", 1)
	r.Put("used", 2)
	for _, now := range []int64{1002, 1004, 5, 1006, 1008} {
		r.Advance(now * hour)
		if v, _ := r.Get("used"); v != 2 {
			t.Fatalf("a key in use is gone in hour %d", now)
		}
	}
	if _, ok := r.Get("idle"); ok {
		t.Error("an idle key outlived two lifetimes")
	}
	r.Advance(1015 * hour)
	if _, ok := r.Get("used"); ok {
		t.Error("a key outlived a jump of two lifetimes")
	}
}

func TestRecentIsBounded(t *testing.T) {
	var r Recent[int32, struct{}]
	const n = 2*MaxFlows + 5
	for i := range int32(n) {
		r.Put(i, struct{}{})
	}
	_, first := r.Get(0)
	_, recent := r.Get(n - MaxFlows)
	if size := len(r.young) + len(r.old); size > 2*MaxFlows || first || !recent {
		t.Errorf("%d keys; has the first: %v; has the last MaxFlows: %v", size, first, recent)
	}
}

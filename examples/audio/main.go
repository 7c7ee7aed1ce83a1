// This program is the layered audio server of Rahul's section 3.4.2. It sends a
// frame every 20 ms in the best encoding that the Congestion Manager's estimate
// allows. The listener acknowledges nothing. The path's rate falls and rises again.
package main

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/vegas-tcp/vegas/cc"
	"github.com/vegas-tcp/vegas/cc/cm/managed"
)

const frameTime = 20 * time.Millisecond

// encodings are in bits per second.
var encodings = []int{16_000, 32_000, 64_000, 128_000, 256_000}

func main() {
	phase := flag.Duration("phase", 8*time.Second, "how long the path keeps each rate")
	flag.Parse()
	if err := run(*phase); err != nil {
		log.Fatal(err)
	}
}

func run(phase time.Duration) error {
	path, err := newPath(fmt.Sprintf("rate 600kbit delay 100ms queue 10 at %dms rate 100kbit at %dms rate 600kbit", phase.Milliseconds(), 2*phase.Milliseconds()))
	if err != nil {
		return err
	}
	defer path.close()
	return serve(path.manager, path.listener, path.send, 3*phase)
}

func serve(manager *managed.Manager, to netip.Addr, send func([]byte), length time.Duration) error {
	flow, err := manager.Open(to, managed.Options{})
	if err != nil {
		return err
	}
	defer flow.Close()
	encoding, began, frames := encodings[0], time.Now(), time.NewTicker(frameTime)
	defer frames.Stop()
	for changed, best := began, encoding; time.Since(began) < length; {
		select {
		case estimate := <-flow.Rates():
			best = bestWithin(estimate.Rate)
		case <-frames.C:
			// Step down at once, and up only after two seconds, to spare the listener's ears.
			if best < encoding || best > encoding && time.Since(changed) > 2*time.Second {
				encoding, changed = best, time.Now()
				fmt.Printf("%5.1f s: %3d kbit/s audio\n", time.Since(began).Seconds(), encoding/1000)
			}
			frame := make([]byte, int(float64(encoding/8)*frameTime.Seconds()))
			binary.BigEndian.PutUint32(frame, uint32(encoding))
			send(frame)
			flow.Notify(len(frame))
		case <-flow.Done():
			return errors.New("the manager has gone")
		}
	}
	return nil
}

func bestWithin(rate cc.Rate) int {
	best := encodings[0]
	for _, e := range encodings {
		if cc.Rate(e/8) <= rate {
			best = e
		}
	}
	return best
}

// Saturates 802.11a links on one channel, without RTS/CTS, and prints a line of CSV for each link.
//
// Input: seconds to settle, seconds to measure, power in dBm, noise figure in dB, the nodes, their losses, each
// node's rate, the number of links, and each link's sender and receiver, counted from 0. A rate is a number of
// Mbit/s, or the name of a rate manager such as Minstrel. A node receives on one link at most.

#include "layout.h"

#include <ns3/core-module.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/wifi-helper.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>

#include <cctype>
#include <cstdio>
#include <string>
#include <vector>

using namespace ns3;

namespace {

const uint32_t PAYLOAD_BYTES = 1500;
const uint16_t EXPERIMENTAL_ETHERTYPE = 0x88b5;

struct Link {
    Ptr<WifiNetDevice> sender, receiver;
    double bits = 0;

    // A link alone sends 10 frames in 4 ms, so its queue never runs dry.
    void KeepFull() {
        auto queue = sender->GetMac()->GetTxopQueue(AC_BE_NQOS);
        for (uint32_t waiting = queue->GetNPackets(); waiting < 16; ++waiting) {
            sender->Send(Create<Packet>(PAYLOAD_BYTES), receiver->GetAddress(), EXPERIMENTAL_ETHERTYPE);
        }
        Simulator::Schedule(MilliSeconds(4), &Link::KeepFull, this);
    }

    bool Count(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&) {
        bits += 8.0 * packet->GetSize();
        return true;
    }
};

NetDeviceContainer ReadDevices() {
    const double powerDbm = ReadNumber(), noiseFigureDb = ReadNumber();
    auto nodes = ReadNodes();
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    channel->SetPropagationLossModel(ReadLosses(nodes, nodes));
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(powerDbm));
    phy.Set("TxPowerEnd", DoubleValue(powerDbm));
    phy.Set("RxNoiseFigure", DoubleValue(noiseFigureDb));
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211a);
    NetDeviceContainer devices;
    for (std::string rate; devices.GetN() < nodes.GetN() && std::cin >> rate;) {
        if (std::isdigit(rate[0])) {
            wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                         StringValue("OfdmRate" + rate + "Mbps"));
        } else {
            wifi.SetRemoteStationManager("ns3::" + rate + "WifiManager");
        }
        devices.Add(wifi.Install(phy, mac, nodes.Get(devices.GetN())));
    }
    return devices;
}

}  // namespace

int main() {
    const double settleS = ReadNumber(), measureS = ReadNumber();
    auto devices = ReadDevices();
    std::vector<Link> links(ReadNumber());
    auto start = CreateObject<UniformRandomVariable>();
    for (Link& link : links) {
        link.sender = DynamicCast<WifiNetDevice>(devices.Get(ReadNumber()));
        link.receiver = DynamicCast<WifiNetDevice>(devices.Get(ReadNumber()));
        link.receiver->SetReceiveCallback(MakeCallback(&Link::Count, &link));
        Simulator::Schedule(Seconds(start->GetValue(0, 1e-3)), &Link::KeepFull, &link);
    }
    Simulator::Schedule(Seconds(settleS), [&links] {
        for (Link& link : links) {
            link.bits = 0;
        }
    });
    Simulator::Stop(Seconds(settleS + measureS));
    Simulator::Run();

    std::printf("mbps\n");
    for (const Link& link : links) {
        std::printf("%g\n", link.bits / (1e6 * measureS));
    }
    Simulator::Destroy();
}

// Saturates every user's LTE downlink and uplink, and prints a line of CSV for each user.
//
// Input: seconds to settle, seconds to measure, the sites' and the users' power in dBm, the sites, the users, the
// downlink's losses, the uplink's losses, and each user's site, counted from 0.

#include "layout.h"

#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/spectrum-channel.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <map>
#include <vector>

using namespace ns3;

namespace {

const int BLOCKS = 100;  // a band of 20 MHz
const int SOUNDING_PERIOD_MS = 80;  // each of a site's users needs a millisecond of it, and the default is 40

struct Mean {
    double sum = 0, count = 0;

    void Add(double value) {
        sum += value;
        ++count;
    }

    double Db() const { return 10 * std::log10(sum / count); }
};

struct Direction {
    double sentBits = 0, receivedBits = 0;
    Mean sinr;  // as reported for the choice of a rate

    void Count(PhyReceptionStatParameters block) {
        sentBits += 8.0 * block.m_size;
        receivedBits += block.m_correctness ? 8.0 * block.m_size : 0;
    }
};

struct User {
    Direction down, up;
    int soundingSlot = -1;

    void CountSinr(uint16_t, uint16_t, double, double sinr, uint8_t) { down.sinr.Add(sinr); }
};

struct Site {
    std::map<uint16_t, User*> userOf;  // by RNTI, which numbers the users within a site
    double downBlocks = 0, upBlocks = 0;

    void CountUplink(PhyReceptionStatParameters block) { userOf.at(block.m_rnti)->up.Count(block); }

    void CountSounding(uint16_t, uint16_t rnti, double sinr, uint8_t) {
        User* user = userOf.at(rnti);
        user->up.sinr.Add(sinr);
        user->soundingSlot = Simulator::Now().GetMilliSeconds() % SOUNDING_PERIOD_MS;
    }
};

std::map<uint16_t, Site> sites;  // by cell id, which counts from 1

void CountBlocks(double Site::*counter, Ptr<SpectrumSignalParameters> signal) {
    if (auto data = DynamicCast<LteSpectrumSignalParametersDataFrame>(signal)) {
        sites[data->cellId].*counter += std::count_if(data->psd->ConstValuesBegin(), data->psd->ConstValuesEnd(),
                                                      [](double power) { return power > 0; });
    }
}

Ptr<LteHelper> ReadRadio() {
    auto lte = CreateObject<LteHelper>();
    // The helper insists on a loss model of its own. This one loses nothing, and the given losses are added to it.
    lte->SetAttribute("PathlossModel", StringValue("ns3::MatrixPropagationLossModel"));
    lte->SetPathlossModelAttribute("DefaultLoss", DoubleValue(0));
    Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(ReadNumber()));
    Config::SetDefault("ns3::LteUePhy::TxPower", DoubleValue(ReadNumber()));

    Config::SetDefault("ns3::LteEnbPhy::NoiseFigure", DoubleValue(0));
    Config::SetDefault("ns3::LteUePhy::NoiseFigure", DoubleValue(0));
    Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(false));
    Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
    Config::SetDefault("ns3::LteAmc::AmcModel", EnumValue(LteAmc::PiroEW2010));
    Config::SetDefault("ns3::LteAmc::Ber", DoubleValue(5e-5));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(SOUNDING_PERIOD_MS));
    // Users then measure on the control channel, on which every site sends all the time.
    lte->SetAttribute("UsePdschForCqiGeneration", BooleanValue(false));
    lte->SetSchedulerType("ns3::RrFfMacScheduler");
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(BLOCKS));
    lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(BLOCKS));
    return lte;
}

void RunFor(double seconds) {
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
}

}  // namespace

int main() {
    const double settleS = ReadNumber(), measureS = ReadNumber();
    auto lte = ReadRadio();
    auto siteNodes = ReadNodes();
    auto siteDevices = lte->InstallEnbDevice(siteNodes);
    auto userNodes = ReadNodes();
    auto userDevices = lte->InstallUeDevice(userNodes);
    lte->GetDownlinkSpectrumChannel()->AddPropagationLossModel(ReadLosses(siteNodes, userNodes));
    lte->GetUplinkSpectrumChannel()->AddPropagationLossModel(ReadLosses(userNodes, siteNodes));
    for (uint32_t i = 0; i < userDevices.GetN(); ++i) {
        lte->Attach(userDevices.Get(i), siteDevices.Get(ReadNumber()));
    }
    // Without a core network, ns-3 keeps a bearer's queues full both ways.
    lte->ActivateDataRadioBearer(userDevices, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));
    RunFor(settleS);

    std::vector<User> users(userDevices.GetN());
    std::vector<uint16_t> cellOf;
    for (size_t i = 0; i < users.size(); ++i) {
        auto device = DynamicCast<LteUeNetDevice>(userDevices.Get(i));
        auto rrc = device->GetRrc();
        NS_ABORT_MSG_IF(rrc->GetState() != LteUeRrc::CONNECTED_NORMALLY, "a user has not connected in time");
        cellOf.push_back(rrc->GetCellId());
        sites[cellOf[i]].userOf[rrc->GetRnti()] = &users[i];
        device->GetPhy()->TraceConnectWithoutContext("ReportCurrentCellRsrpSinr",
                                                     MakeCallback(&User::CountSinr, &users[i]));
        device->GetPhy()->GetDownlinkSpectrumPhy()->TraceConnectWithoutContext(
            "DlPhyReception", MakeCallback(&Direction::Count, &users[i].down));
    }
    for (uint32_t i = 0; i < siteDevices.GetN(); ++i) {
        auto device = DynamicCast<LteEnbNetDevice>(siteDevices.Get(i));
        Site* site = &sites[device->GetCellId()];
        auto phy = device->GetPhy();
        phy->TraceConnectWithoutContext("ReportUeSinr", MakeCallback(&Site::CountSounding, site));
        phy->GetUplinkSpectrumPhy()->TraceConnectWithoutContext("UlPhyReception",
                                                                MakeCallback(&Site::CountUplink, site));
    }
    lte->GetDownlinkSpectrumChannel()->TraceConnectWithoutContext(
        "TxSigParams", MakeBoundCallback(&CountBlocks, &Site::downBlocks));
    lte->GetUplinkSpectrumChannel()->TraceConnectWithoutContext(
        "TxSigParams", MakeBoundCallback(&CountBlocks, &Site::upBlocks));
    RunFor(measureS);

    // "filled" is the share of the blocks of the user's site that carried data.
    std::printf("site,downlink_sinr_db,downlink_mbps,downlink_sent_mbps,downlink_filled,"
                "uplink_sinr_db,uplink_mbps,uplink_sent_mbps,uplink_filled,sounding_slot\n");
    auto print = [measureS](const Direction& way, double blocks) {
        std::printf("%.6f,%g,%g,%g,", way.sinr.Db(), way.receivedBits / (1e6 * measureS),
                    way.sentBits / (1e6 * measureS), blocks / (BLOCKS * 1e3 * measureS));
    };
    for (size_t i = 0; i < users.size(); ++i) {
        const Site& site = sites[cellOf[i]];
        std::printf("%d,", cellOf[i] - 1);
        print(users[i].down, site.downBlocks);
        print(users[i].up, site.upBlocks);
        std::printf("%d\n", users[i].soundingSlot);
    }
    Simulator::Destroy();
}
